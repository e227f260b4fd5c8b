{{- $marker := printf "%s-rolled-back" (include "proxima.name" .) }}
{{- if .Values.load.enabled }}
{{- range $hash, $_ := include "proxima.nodesBySpec" . | fromJson }}
apiVersion: v1
kind: Service
{{ include "proxima.metadata" (list $ "load" (printf "ready-%s" $hash)) }}
spec:
  clusterIP: None
  selector:
    {{- include "proxima.release" $ | nindent 4 }}
    proxima/spec: {{ quote $hash }}
  ports:
    - {name: api, port: 8080, targetPort: api}
---
{{- end }}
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
      annotations: {kubectl.kubernetes.io/default-container: load}
    spec:
      {{- include "proxima.loadPod" . | nindent 6 }}
      initContainers:
        {{- include "proxima.awaitRollout" . | nindent 8 }}
        {{- include "proxima.awaitNetwork" (list . .Values.load) | nindent 8 }}
      containers:
        {{- include "proxima.loadContainer" (list . .Values.load) | nindent 8 }}
          env:
            - name: ROLLED_BACK
              valueFrom:
                configMapKeyRef: {name: {{ $marker }}, key: rolledBack, optional: true}
          {{- /* The lock ends with the process, however that ends. */}}
          command:
            - sh
            - -ec
            - |
              exec 9>/tmp/running
              flock 9
              mkdir -p /tmp/report
              if [ -n "$ROLLED_BACK" ]; then
                echo "A rollback made this Job again, so it runs no load. An upgrade runs one."
                exit
              fi
              exec proxima "$@"
            - sh
        {{- /* No file can be copied from a pod that has ended, but its logs can be read. */}}
        - name: report
          {{- include "proxima.image" . | nindent 10 }}
          command:
            - sh
            - -ec
            - |
              until [ -d /tmp/report ]; do sleep 1; done
              flock /tmp/running tar -cz -C /tmp report | base64
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
          {{- $small := dict "requests" (dict "cpu" "10m" "memory" "16Mi") "limits" (dict "cpu" "1" "memory" "64Mi") }}
          {{- include "proxima.container" (dict "resources" $small) | nindent 10 }}
{{- end }}
{{- /*
A rollback applies an old revision's Job as it was rendered, so a hook leaves it a marker. The second
hook removes that. Only Helm runs hooks, so neither is rendered without a cluster.
*/}}
{{- if lookup "v1" "ConfigMap" .Release.Namespace "" }}
{{- if .Values.load.enabled }}
---
apiVersion: v1
kind: ConfigMap
{{ include "proxima.metadata" (list . "load" "rolled-back") }}
  annotations: {helm.sh/hook: pre-rollback, helm.sh/hook-delete-policy: before-hook-creation}
data: {rolledBack: "yes"}
{{- end }}
---
apiVersion: v1
kind: ConfigMap
{{ include "proxima.metadata" (list . "load" "rolled-back") }}
  annotations:
    helm.sh/hook: pre-install,pre-upgrade,post-delete
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
{{- end }}
