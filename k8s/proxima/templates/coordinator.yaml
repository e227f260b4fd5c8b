{{- $replicas := include "proxima.selector" (list . "coordinator") -}}
{{- $drainSeconds := int (dig "drainSeconds" 10 .Values.coordinator) -}}
apiVersion: v1
kind: Service
{{ include "proxima.metadata" (list . "coordinator" "gateway") }}
  {{- with .Values.gateway.annotations }}
  annotations: {{ toJson . }}
  {{- end }}
spec:
  type: {{ .Values.gateway.type }}
  {{- /* A replica sticks to one validator a shard, so a client that sticks to it reads its own writes. */}}
  sessionAffinity: ClientIP
  selector: {{- $replicas | nindent 4 }}
  ports:
    - {name: api, port: {{ .Values.gateway.port }}, targetPort: api}
---
{{- /* Prometheus finds each replica here, ready or not. */}}
apiVersion: v1
kind: Service
{{ include "proxima.metadata" (list . "coordinator" "coordinators") }}
    proxima/metrics: "true"
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {{- $replicas | nindent 4 }}
  ports:
    - {name: api, port: 8080, targetPort: api}
---
apiVersion: apps/v1
kind: Deployment
{{ include "proxima.metadata" (list . "coordinator" "coordinator") }}
spec:
  replicas: {{ .Values.coordinator.replicas }}
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels: {{- $replicas | nindent 6 }}
  template:
    metadata:
      labels: {{- $replicas | nindent 8 }}
    spec:
      {{- include "proxima.pod" (list . .Values.coordinator 10001) | nindent 6 }}
      {{- include "proxima.spread" (list $replicas .Values.coordinator) | nindent 6 }}
      terminationGracePeriodSeconds: {{ add $drainSeconds 20 }}
      containers:
        - name: coordinator
          {{- include "proxima.image" . | nindent 10 }}
          args: [coordinator]
          env:
            - name: POD_IP
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
            - {name: PROXIMA_ADVERTISE_URL, value: "http://{{ ternary "[$(POD_IP)]" "$(POD_IP)" .Values.ipv6 }}:8080"}
            - {name: PROXIMA_DRAIN_MS, value: {{ mul $drainSeconds 1000 | quote }}}
            {{- include "proxima.nodeEnv" (list . "coordinator") | nindent 12 }}
          ports:
            - {name: api, containerPort: 8080}
          volumeMounts: {{- include "proxima.nodeMounts" . | nindent 12 }}
          {{- include "proxima.probes" (list "api" "/healthz" "/readyz") | nindent 10 }}
          {{- include "proxima.container" .Values.coordinator | nindent 10 }}
      volumes: {{- include "proxima.nodeVolumes" (list . "coordinator") | nindent 8 }}
