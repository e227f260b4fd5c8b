{{- if not .Values.database.existingSecret }}
{{- if .Values.database.urlPerNode }}
{{- fail "database.urlPerNode needs database.existingSecret" }}
{{- end }}
{{- $itself := include "proxima.selector" (list . "postgres") }}
{{- /* Three a validator, doubled for those that a lost pod leaves open. The rest covers any number of coordinators, so that scaling them does not restart Postgres. */}}
{{- $connections := add 100 (mul 6 .Values.shards .Values.validators) }}
{{- /* Over TCP, because the server that sets up a new volume listens on its socket alone. */}}
{{- $isReady := "{command: [pg_isready, --host=127.0.0.1, --username=proxima]}" }}
{{- /* A StatefulSet's claim template cannot change, so it keeps the size that it was made with. */}}
{{- $firstSize := .Values.postgres.size }}
{{- with lookup "apps/v1" "StatefulSet" .Release.Namespace (printf "%s-postgres" (include "proxima.name" .)) }}
{{- $firstSize = (first .spec.volumeClaimTemplates).spec.resources.requests.storage }}
{{- end }}
{{- /* Nodes connect here, because this address outlives the pod. */}}
apiVersion: v1
kind: Service
{{ include "proxima.metadata" (list . "postgres" "database") }}
spec:
  selector: {{- $itself | nindent 4 }}
  ports:
    - {name: postgres, port: 5432, targetPort: postgres}
---
apiVersion: v1
kind: Service
{{ include "proxima.metadata" (list . "postgres" "postgres") }}
spec:
  clusterIP: None
  selector: {{- $itself | nindent 4 }}
  ports:
    - {name: postgres, port: 5432, targetPort: postgres}
---
apiVersion: apps/v1
kind: StatefulSet
{{ include "proxima.metadata" (list . "postgres" "postgres") }}
  annotations: {proxima/volume-size: {{ quote .Values.postgres.size }}}
spec:
  replicas: 1
  serviceName: {{ include "proxima.name" . }}-postgres
  podManagementPolicy: Parallel
  selector:
    matchLabels: {{- $itself | nindent 6 }}
  template:
    metadata:
      labels: {{- $itself | nindent 8 }}
    spec:
      {{- include "proxima.pod" (list . .Values.postgres 999) | nindent 6 }}
      terminationGracePeriodSeconds: 60
      containers:
        - name: postgres
          image: {{ .Values.postgres.image | quote }}
          args: [postgres, -c, max_connections={{ $connections }}, -c, tcp_keepalives_idle=30, -c, tcp_keepalives_interval=5{{ include "proxima.walArguments" . }}]
          env:
            - {name: POSTGRES_USER, value: proxima}
            - {name: POSTGRES_DB, value: proxima}
            {{- include "proxima.postgresPassword" . | nindent 12 }}
            {{- /* A volume's top belongs to root and may hold lost+found. */}}
            - {name: PGDATA, value: /var/lib/postgresql/data/pgdata}
          ports:
            - {name: postgres, containerPort: 5432}
          volumeMounts:
            - {name: {{ .Values.network }}-data, mountPath: /var/lib/postgresql/data}
            - {name: socket, mountPath: /var/run/postgresql}
            - {name: tmp, mountPath: /tmp}
          startupProbe: {exec: {{ $isReady }}, periodSeconds: 2, timeoutSeconds: 5, failureThreshold: 300}
          livenessProbe: {exec: {{ $isReady }}, periodSeconds: 10, timeoutSeconds: 5, failureThreshold: 30}
          readinessProbe: {exec: {{ $isReady }}, periodSeconds: 5, timeoutSeconds: 5, failureThreshold: 3}
          {{- include "proxima.container" .Values.postgres | nindent 10 }}
      volumes:
        - {name: socket, emptyDir: {sizeLimit: 16Mi}}
        - {name: tmp, emptyDir: {sizeLimit: 256Mi}}
  volumeClaimTemplates:
    {{- /* Named for the network, so that a new one never meets the last one's data and password. */}}
    - metadata: {name: {{ .Values.network }}-data}
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.postgres.storageClass }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests: {storage: {{ $firstSize }}}
{{- end }}
