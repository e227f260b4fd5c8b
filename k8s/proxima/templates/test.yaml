apiVersion: v1
kind: Pod
{{ include "proxima.metadata" (list . "test" "test") }}
  annotations:
    helm.sh/hook: test
    helm.sh/hook-delete-policy: before-hook-creation
spec:
  activeDeadlineSeconds: {{ .Values.test.deadlineSeconds }}
  {{- if dig "waitsForLoad" true .Values.test }}
  {{- /* Every Linux node is one domain, so the scheduler keeps the two pods apart in time. */}}
  affinity:
    podAntiAffinity:
      requiredDuringSchedulingIgnoredDuringExecution:
        - topologyKey: kubernetes.io/os
          labelSelector:
            matchLabels: {{- include "proxima.selector" (list . "load") | nindent 14 }}
  {{- end }}
  {{- include "proxima.loadPod" . | nindent 2 }}
  initContainers: {{- include "proxima.awaitNetwork" (list . .Values.test) | nindent 4 }}
  containers: {{- include "proxima.loadContainer" (list . .Values.test) | nindent 4 }}
