{{/* Rules that record how many nodes there should be. Discovery knows nothing of a pod that is gone. */}}
{{- define "proxima.wantedNodes" -}}
groups:
  - name: proxima-wanted
    interval: 5s
    rules:
      {{- range $role, $count := dict "validator" (mul .Values.shards .Values.validators) "coordinator" .Values.coordinator.replicas }}
      - record: proxima:nodes:wanted
        expr: vector({{ $count }})
        labels: {network: {{ quote $.Values.network }}, role: {{ $role }}}
      {{- end }}
{{- end -}}
