{{- if .Values.disruptionBudgets.enabled }}
{{- $quorum := div (add (mul 2 (int .Values.validators)) 2) 3 }}
{{- range $shard := until (int .Values.shards) }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
{{ include "proxima.metadata" (list $ "validator" (printf "shard-%d" $shard)) }}
spec:
  minAvailable: {{ $quorum }}
  {{- /* A validator that is catching up is not ready, but may be the one that a quorum waits for. */}}
  unhealthyPodEvictionPolicy: IfHealthyBudget
  selector:
    matchLabels: {{- include "proxima.shard" (list $ $shard) | nindent 6 }}
{{- end }}
{{- if gt (int .Values.coordinator.replicas) 1 }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
{{ include "proxima.metadata" (list . "coordinator" "coordinator") }}
spec:
  minAvailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {{- include "proxima.selector" (list . "coordinator") | nindent 6 }}
{{- end }}
{{- end }}
