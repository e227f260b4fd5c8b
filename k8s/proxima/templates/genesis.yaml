{{- $text := required "genesis is empty; run `proxima init --target k8s`, and pass its values.yaml with -f" .Values.genesis }}
{{- if $text }}
{{- $shards := (fromJson $text).shards }}
{{- if not $shards }}
{{- fail "genesis is not the text of a genesis.json" }}
{{- end }}
{{- range $shards }}
{{- if or (ne (len $shards) (int $.Values.shards)) (ne (len .validators) (int $.Values.validators)) }}
{{- fail (printf "genesis fixes shards=%d and validators=%d; for another size, run `proxima init` in a new directory" (len $shards) (len .validators)) }}
{{- end }}
{{- end }}
{{- end }}
{{- $name := include "proxima.name" . }}
{{- $suffixes := list (include "proxima.genesisName" . | trimPrefix (printf "%s-" $name)) }}
{{- /* An earlier chart used this name, which its pods need for as long as a rollout holds them. */}}
{{- if lookup "v1" "ConfigMap" .Release.Namespace (printf "%s-genesis" $name) }}
{{- $suffixes = append $suffixes "genesis" }}
{{- end }}
{{- range $suffixes }}
---
apiVersion: v1
kind: ConfigMap
{{ include "proxima.metadata" (list $ "genesis" .) }}
{{- /* An upgrade must not move running nodes to another chain. */}}
immutable: true
data:
  genesis.json: {{ toJson $text }}
{{- with $.Values.regions }}
  regions.json: {{ toJson . | toJson }}
{{- end }}
{{- end }}
