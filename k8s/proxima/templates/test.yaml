apiVersion: v1
kind: Pod
{{ include "proxima.metadata" (list . "test" "test") }}
  annotations:
    helm.sh/hook: test
    helm.sh/hook-delete-policy: before-hook-creation
spec:
  activeDeadlineSeconds: {{ .Values.test.deadlineSeconds }}
  {{- include "proxima.loadPod" (list . .Values.test) | nindent 2 }}
