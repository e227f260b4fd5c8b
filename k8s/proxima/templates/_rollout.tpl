{{/*
How a load tells that a rollout has ended, with no access to Kubernetes's API. Each node's pod is
labelled with a hash of its spec. For each hash of this revision, a Service lists the ready pods that
have it, and the load counts them in DNS.
*/}}

{{/* Takes a pod's spec. It leaves out which validator that is, so that most of them share a hash. */}}
{{- define "proxima.specHash" -}}
{{ regexReplaceAll `validator-\d+-\d+|(shard|SHARD, value|INDEX, value): "\d+"` . "" | sha256sum | trunc 10 }}
{{- end -}}

{{/* An archive has a hash of its own, or the counts would not show two validators swap parts. Takes (list $ shard index). */}}
{{- define "proxima.validatorHash" -}}
{{- $place := rest . | join "-" -}}
{{- $isArchive := has $place ((first .).Values.validator.archives | default list) -}}
{{ print (include "proxima.validatorPod" .) (ternary $place "" $isArchive) | include "proxima.specHash" }}
{{- end -}}

{{/* The number of this revision's nodes by their hash, in JSON. */}}
{{- define "proxima.nodesBySpec" -}}
{{- $counts := dict (include "proxima.coordinatorPod" . | include "proxima.specHash") .Values.coordinator.replicas }}
{{- range $shard := until (int .Values.shards) }}
{{- range $index := until (int $.Values.validators) }}
{{- $hash := include "proxima.validatorHash" (list $ $shard $index) }}
{{- $_ := set $counts $hash (get $counts $hash | add1) }}
{{- end }}
{{- end }}
{{- toJson $counts }}
{{- end -}}

{{/* An init container that ends once every node is of this revision and ready. */}}
{{- define "proxima.awaitRollout" -}}
{{- $name := include "proxima.name" . -}}
- name: rollout
  {{- include "proxima.image" . | nindent 2 }}
  command:
    - sh
    - -ec
    - |
      pods() { getent ahosts "{{ $name }}-$1" | grep -c STREAM; }
      has_ended() {
        {{- range $hash, $count := include "proxima.nodesBySpec" . | fromJson }}
        [ "$(pods ready-{{ $hash }})" -ge {{ $count }} ] &&
        {{- end }}
        {{- if not .Values.database.existingSecret }}
        [ "$(pods postgres)" -ge 1 ] &&
        {{- end }}
        {{- /* The first name also lists the coordinators that are draining. */}}
        [ "$(pods coordinators)" -eq "$(pods ready-{{ include "proxima.coordinatorPod" . | include "proxima.specHash" }})" ]
      }
      echo "Waiting until every node is up to date and ready."
      until has_ended; do sleep 2; done
  {{- include "proxima.container" .Values.load | nindent 2 }}
{{- end -}}
