{{- /* A coordinator's pod spec. */ -}}
{{- define "proxima.coordinatorPod" -}}
{{- $drainSeconds := int (dig "drainSeconds" 10 .Values.coordinator) -}}
{{ include "proxima.pod" (list . .Values.coordinator 10001) }}
{{ include "proxima.spread" (list (include "proxima.selector" (list . "coordinator")) .Values.coordinator) }}
terminationGracePeriodSeconds: {{ add $drainSeconds 20 }}
containers:
  - name: coordinator
    {{- include "proxima.image" . | nindent 4 }}
    args: [coordinator]
    env:
      - name: POD_IP
        valueFrom:
          fieldRef: {fieldPath: status.podIP}
      - {name: PROXIMA_ADVERTISE_URL, value: "http://{{ ternary "[$(POD_IP)]" "$(POD_IP)" .Values.ipv6 }}:8080"}
      - {name: PROXIMA_DRAIN_MS, value: {{ mul $drainSeconds 1000 | quote }}}
      {{- include "proxima.nodeEnv" (list . "coordinator") | nindent 6 }}
    ports:
      - {name: api, containerPort: 8080}
    volumeMounts: {{- include "proxima.nodeMounts" . | nindent 6 }}
    {{- include "proxima.probes" (list "api" "/healthz" "/readyz") | nindent 4 }}
    {{- include "proxima.container" .Values.coordinator | nindent 4 }}
volumes: {{- include "proxima.nodeVolumes" (list . "coordinator") | nindent 2 }}
{{- end -}}

{{- $replicas := include "proxima.selector" (list . "coordinator") -}}
{{- $spec := include "proxima.coordinatorPod" . -}}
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
      labels:
        {{- $replicas | nindent 8 }}
        proxima/spec: {{ include "proxima.specHash" $spec | quote }}
    spec:
      {{- $spec | nindent 6 }}
