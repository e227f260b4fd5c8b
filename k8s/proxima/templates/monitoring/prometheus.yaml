{{- define "proxima.scrapeConfig" -}}
global: {scrape_interval: 5s, evaluation_interval: 5s}
rule_files: [wanted.yml, alerts.yml]
scrape_configs:
  - job_name: proxima
    relabel_configs:
      - {target_label: network, replacement: {{ quote .Values.network }}}
    dns_sd_configs:
      - names: [{{ include "proxima.name" . }}-coordinators]
        type: {{ ternary "AAAA" "A" .Values.ipv6 }}
        port: 8080
        refresh_interval: 5s
    static_configs:
      {{- range $shard := until (int .Values.shards) }}
      {{- range $index := until (int $.Values.validators) }}
      - targets: ["{{ include "proxima.validatorHost" (list $ $shard $index) }}:8080"]
        labels: {instance: validator-{{ $shard }}-{{ $index }}}
      {{- end }}
      {{- end }}
{{- end -}}

{{- if .Values.prometheus.enabled }}
{{- $files := dict "prometheus.yml" (include "proxima.scrapeConfig" .) "wanted.yml" (include "proxima.wantedNodes" .) "alerts.yml" (.Files.Get "files/alerts.yml") | toYaml }}
apiVersion: v1
kind: ConfigMap
{{ include "proxima.metadata" (list . "prometheus" "prometheus") }}
data: {{- $files | nindent 2 }}
---
{{ include "proxima.server" (list . "prometheus" 9090) }}
    spec:
      {{- include "proxima.pod" (list . .Values.prometheus 65534) | nindent 6 }}
      containers:
        - name: prometheus
          image: {{ .Values.prometheus.image | quote }}
          {{- /* A new pod would have no history, so this one reloads its files when they change. */}}
          command:
            - sh
            - -c
            - |
              files() { cat /etc/prometheus/*.yml; }
              loaded=$(files)
              while sleep 5; do
                found=$(files)
                [ "$found" = "$loaded" ] || kill -HUP 1
                loaded=$found
              done &
              exec prometheus "$@"
            - sh
          args:
            - --config.file=/etc/prometheus/prometheus.yml
            - --storage.tsdb.path=/prometheus
            - --storage.tsdb.retention.size=2GB
          ports:
            - {name: http, containerPort: 9090}
          volumeMounts:
            - {name: configuration, mountPath: /etc/prometheus, readOnly: true}
            - {name: data, mountPath: /prometheus}
          {{- include "proxima.probes" (list "http" "/-/healthy" "/-/ready") | nindent 10 }}
          {{- include "proxima.container" .Values.prometheus | nindent 10 }}
      volumes:
        - {name: configuration, configMap: {name: {{ include "proxima.name" . }}-prometheus}}
        - {name: data, emptyDir: {sizeLimit: 4Gi}}
{{- end }}
