{{/* Takes a size such as 10Gi, and gives 0 for one in another form. */}}
{{- define "proxima.mebibytes" -}}
{{- $units := dict "M" 1000000 "G" 1000000000 "T" 1000000000000 "Mi" 1048576 "Gi" 1073741824 "Ti" 1099511627776 -}}
{{ div (mul (regexFind "[0-9]+" .) (get $units (regexFind "[A-Za-z]+" .))) 1048576 }}
{{- end -}}

{{/* Helm cannot resize a volume, so one that is smaller than postgres.size counts as it is. */}}
{{- define "proxima.volumeMiB" -}}
{{- /* Every node asks, and each lookup is a request, so the first answer is kept. */ -}}
{{- if not (hasKey . "volumeMiB") -}}
{{- $wanted := include "proxima.mebibytes" .Values.postgres.size -}}
{{- $claim := lookup "v1" "PersistentVolumeClaim" .Release.Namespace (include "proxima.claim" .) -}}
{{- $claimed := dig "spec" "resources" "requests" "storage" "" $claim | include "proxima.mebibytes" | int64 -}}
{{- $_ := set . "volumeMiB" (min $wanted ($claimed | default $wanted)) -}}
{{- end -}}
{{ .volumeMiB }}
{{- end -}}

{{/*
Each store's budget, or nothing. The coordinators' store counts as one more. What the stores leave
of the volume is for Postgres's own tables and its write-ahead log.
*/}}
{{- define "proxima.retainBytes" -}}
{{- $budget := .Values.retainBytes | default "" -}}
{{- if eq (toString .Values.retainBlocks) "all" -}}
{{- else if not (kindIs "string" $budget) -}}
{{ int64 $budget }}
{{- else if eq $budget "auto" -}}
{{- $stores := add1 (mul .Values.shards .Values.validators) -}}
{{ max 1 (div (mul 7 (include "proxima.volumeMiB" .)) (mul 10 $stores)) }}MiB
{{- else -}}
{{ $budget }}
{{- end -}}
{{- end -}}

{{/* Postgres's usual 1 GiB of write-ahead log would not fit beside the budgets on a small volume. */}}
{{- define "proxima.walArguments" -}}
{{- $walMiB := div (include "proxima.volumeMiB" .) 8 -}}
{{- if and (include "proxima.retainBytes" .) (lt $walMiB 1024) -}}
, -c, max_wal_size={{ max 32 $walMiB }}MB
{{- end -}}
{{- end -}}

{{- define "proxima.whatIsKept" -}}
{{- $budget := include "proxima.retainBytes" . -}}
{{- $window := int64 .Values.retainBlocks -}}
{{- if not (or $budget $window) -}}
Validators keep every block, until their database is full.
{{- else -}}
Each validator keeps {{ if $window }}its newest {{ $window }} blocks{{ with $budget }}, within {{ . }}{{ end }}{{ else }}every block until its store nears {{ $budget }}{{ end }}. Older blocks are then deleted, with their history;
--set retainBlocks=all keeps everything.
{{- with .Values.validator.archives }} These keep everything, and need room beyond that: {{ join ", " . }}.{{ end }}
{{- end -}}
{{- end -}}
