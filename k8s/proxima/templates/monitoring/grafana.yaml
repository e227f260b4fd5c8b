{{- if .Values.grafana.enabled }}
{{- if not .Values.prometheus.enabled }}
{{- fail "grafana.enabled needs prometheus.enabled; for a Grafana of your own, set monitoring.dashboardConfigMaps" }}
{{- end }}
{{- $name := include "proxima.name" . }}
{{- $provisioning := list "datasources" "dashboards" }}
{{- range $provisioning }}
apiVersion: v1
kind: ConfigMap
{{ include "proxima.metadata" (list $ "grafana" (printf "grafana-%s" .)) }}
data: {{- ($.Files.Glob (printf "files/provisioning/%s/*" .)).AsConfig | nindent 2 }}
---
{{- end }}
{{ include "proxima.server" (list . "grafana" 3000) }}
      {{- /* Grafana reads these only when it starts. */}}
      annotations: {proxima/configuration: {{ (.Files.Glob "files/provisioning/*/*").AsConfig | sha256sum | quote }}}
    spec:
      {{- include "proxima.pod" (list . .Values.grafana 472) | nindent 6 }}
      containers:
        - name: grafana
          image: {{ .Values.grafana.image | quote }}
          env:
            - {name: PROMETHEUS_URL, value: "http://{{ $name }}-prometheus:9090"}
            - name: GF_SECURITY_ADMIN_PASSWORD
              valueFrom:
                secretKeyRef: {name: {{ .Values.network }}-grafana, key: password}
            - {name: GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH, value: /etc/grafana/dashboards/proxima-compare.json}
            - {name: GF_ANALYTICS_REPORTING_ENABLED, value: "false"}
            - {name: GF_ANALYTICS_CHECK_FOR_UPDATES, value: "false"}
            - {name: GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES, value: "false"}
            - {name: GF_PLUGINS_PREINSTALL_DISABLED, value: "true"}
          ports:
            - {name: http, containerPort: 3000}
          volumeMounts:
            {{- range $provisioning }}
            - {name: provision-{{ . }}, mountPath: /etc/grafana/provisioning/{{ . }}, readOnly: true}
            {{- end }}
            - {name: dashboards, mountPath: /etc/grafana/dashboards, readOnly: true}
            - {name: data, mountPath: /var/lib/grafana}
            - {name: tmp, mountPath: /tmp}
          {{- include "proxima.probes" (list "http" "/api/health" "/api/health") | nindent 10 }}
          {{- include "proxima.container" .Values.grafana | nindent 10 }}
      volumes:
        {{- range $provisioning }}
        - {name: provision-{{ . }}, configMap: {name: {{ $name }}-grafana-{{ . }}}}
        {{- end }}
        - name: dashboards
          projected:
            sources:
              {{- range $path, $_ := .Files.Glob "files/dashboards/*.json" }}
              - configMap: {name: {{ $name }}-dashboard-{{ base $path | trimSuffix ".json" }}}
              {{- end }}
        - {name: data, emptyDir: {sizeLimit: 1Gi}}
        - {name: tmp, emptyDir: {sizeLimit: 256Mi}}
{{- end }}
