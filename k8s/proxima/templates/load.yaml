{{- if .Values.load.enabled }}
apiVersion: batch/v1
kind: Job
{{- /* A Job cannot be changed, so each revision has its own. */}}
{{ include "proxima.metadata" (list . "load" (printf "load-%d" .Release.Revision)) }}
spec:
  backoffLimit: 0
  activeDeadlineSeconds: {{ .Values.load.deadlineSeconds }}
  template:
    metadata:
      labels: {{- include "proxima.selector" (list . "load") | nindent 8 }}
    spec: {{- include "proxima.loadPod" (list . .Values.load) | nindent 6 }}
{{- end }}
