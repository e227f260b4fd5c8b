{{/* What all pods share, with the restricted profile. Takes (list $ values user). */}}
{{- define "proxima.pod" -}}
{{- $values := index . 1 -}}
automountServiceAccountToken: false
{{- /* A Service's variables would start with PROXIMA_, like a node's settings. */}}
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  runAsUser: {{ last . }}
  runAsGroup: {{ last . }}
  fsGroup: {{ last . }}
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: {type: RuntimeDefault}
{{- with (first .).Values.imagePullSecrets }}
imagePullSecrets: {{ toJson . }}
{{- end }}
{{- with $values.nodeSelector }}
nodeSelector: {{ toJson . }}
{{- end }}
{{- with $values.tolerations }}
tolerations: {{ toJson . }}
{{- end }}
{{- end -}}

{{/* What all containers share. Takes the component's values. */}}
{{- define "proxima.container" -}}
resources: {{ toJson .resources }}
{{- /* A crashed pod's status then holds the end of its log, which is the error. */}}
terminationMessagePolicy: FallbackToLogsOnError
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
{{- end -}}

{{- define "proxima.image" -}}
image: {{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
{{- end -}}

{{/* Three HTTP probes, with ten minutes to start. Takes (list port alive ready). */}}
{{- define "proxima.probes" -}}
startupProbe:
  httpGet: {port: {{ first . }}, path: {{ index . 1 }}}
  periodSeconds: 2
  timeoutSeconds: 2
  failureThreshold: 300
livenessProbe:
  httpGet: {port: {{ first . }}, path: {{ index . 1 }}}
  periodSeconds: 10
  timeoutSeconds: 5
  failureThreshold: 6
readinessProbe:
  httpGet: {port: {{ first . }}, path: {{ last . }}}
  periodSeconds: 5
  timeoutSeconds: 5
  failureThreshold: 3
{{- end -}}

{{/* Spreads pods over nodes, and over zones where there are any. Takes (list selector values). */}}
{{- define "proxima.spread" -}}
topologySpreadConstraints:
  - topologyKey: kubernetes.io/hostname
    maxSkew: 1
    whenUnsatisfiable: {{ (last .).whenSpreadFails }}
    nodeTaintsPolicy: Honor
    labelSelector:
      matchLabels: {{- first . | nindent 8 }}
{{- /* A second constraint would switch off the first on nodes without a zone label. */}}
affinity:
  podAntiAffinity:
    preferredDuringSchedulingIgnoredDuringExecution:
      - weight: 50
        podAffinityTerm:
          topologyKey: topology.kubernetes.io/zone
          labelSelector:
            matchLabels: {{- first . | nindent 14 }}
{{- end -}}
