{{- $monitoring := .Values.monitoring }}
{{- if $monitoring.serviceMonitor }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
{{ include "proxima.metadata" (list . "monitoring" "nodes") }}
    {{- with $monitoring.labels }}{{ toYaml . | nindent 4 }}{{ end }}
spec:
  selector:
    matchLabels:
      {{- include "proxima.release" . | nindent 6 }}
      proxima/metrics: "true"
  endpoints:
    - port: api
      path: /metrics
      interval: 5s
      relabelings:
        - {action: replace, targetLabel: job, replacement: proxima}
        - {action: replace, targetLabel: network, replacement: {{ quote .Values.network }}}
        - {action: replace, targetLabel: instance, sourceLabels: [__meta_kubernetes_pod_name]}
        - {action: replace, targetLabel: instance, sourceLabels: [__meta_kubernetes_pod_label_proxima_node], regex: (.+)}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
{{ include "proxima.metadata" (list . "monitoring" "wanted") }}
    {{- with $monitoring.labels }}{{ toYaml . | nindent 4 }}{{ end }}
spec: {{- include "proxima.wantedNodes" . | nindent 2 }}
{{- end }}
{{- if $monitoring.prometheusRule }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
{{ include "proxima.metadata" (list . "monitoring" "alerts") }}
    {{- with $monitoring.labels }}{{ toYaml . | nindent 4 }}{{ end }}
spec: {{- .Files.Get "files/alerts.yml" | fromYaml | toYaml | nindent 2 }}
{{- end }}
