{{- if or .Values.monitoring.dashboardConfigMaps .Values.grafana.enabled }}
{{- range $path, $_ := .Files.Glob "files/dashboards/*.json" }}
---
apiVersion: v1
kind: ConfigMap
{{ include "proxima.metadata" (list $ "monitoring" (printf "dashboard-%s" (base $path | trimSuffix ".json"))) }}
    {{- if $.Values.monitoring.dashboardConfigMaps }}
    grafana_dashboard: "1"
    {{- end }}
data:
  {{- /* The stack's Grafana keeps everyone's dashboards in one folder. */}}
  proxima-{{ base $path }}: {{ $.Files.Get $path | toJson }}
{{- end }}
{{- end }}
