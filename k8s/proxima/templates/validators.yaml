{{- /*
One StatefulSet a validator. The pods of a StatefulSet share one template and so mount the same
Secrets, which would give each validator the keys of its whole shard.
*/ -}}
{{- range .Values.validator.archives }}
{{- $place := splitList "-" . }}
{{- if or (ge (atoi (first $place)) (int $.Values.shards)) (ge (atoi (last $place)) (int $.Values.validators)) }}
{{- fail (printf "validator.archives: there is no validator %s" .) }}
{{- end }}
{{- end -}}
apiVersion: v1
kind: Service
{{ include "proxima.metadata" (list . "validator" "validators") }}
    proxima/metrics: "true"
spec:
  clusterIP: None
  {{- /* Prometheus finds each validator here, ready or not. */}}
  publishNotReadyAddresses: true
  selector: {{- include "proxima.selector" (list . "validator") | nindent 4 }}
  ports:
    - {name: api, port: 8080, targetPort: api}
    - {name: peer, port: 7000, targetPort: peer}
{{- range $shard := until (int .Values.shards) }}
{{- $members := include "proxima.shard" (list $ $shard) }}
{{- range $index := until (int $.Values.validators) }}
{{- $node := printf "validator-%d-%d" $shard $index }}
{{- $itself := printf "%s\nproxima/node: %s" $members $node }}
{{- /* Only the validators that are named change, so only their pods are replaced. */}}
{{- $rejoin := list }}
{{- range $.Values.validator.rejoin }}
{{- if hasPrefix (printf "%d:%d:" $shard $index) . }}
{{- $rejoin = append $rejoin . }}
{{- end }}
{{- end }}
---
{{- /* A new pod has a new address, which a DNS cache would hide for a while. This one stays. */}}
apiVersion: v1
kind: Service
{{ include "proxima.metadata" (list $ "validator" $node) }}
spec:
  {{- /* A validator becomes ready by reaching its peers, which are not ready either. */}}
  publishNotReadyAddresses: true
  selector: {{- $itself | nindent 4 }}
  ports:
    - {name: api, port: 8080, targetPort: api}
    - {name: peer, port: 7000, targetPort: peer}
---
apiVersion: apps/v1
kind: StatefulSet
{{ include "proxima.metadata" (list $ "validator" $node) }}
spec:
  replicas: 1
  serviceName: {{ include "proxima.name" $ }}-validators
  podManagementPolicy: Parallel
  updateStrategy: {type: {{ $.Values.validator.updateStrategy }}}
  selector:
    matchLabels: {{- $itself | nindent 6 }}
  template:
    metadata:
      labels: {{- $itself | nindent 8 }}
    spec:
      {{- include "proxima.pod" (list $ $.Values.validator 10001) | nindent 6 }}
      {{- include "proxima.spread" (list $members $.Values.validator) | nindent 6 }}
      containers:
        - name: validator
          {{- include "proxima.image" $ | nindent 10 }}
          args: [validator]
          env:
            - {name: PROXIMA_SHARD, value: {{ quote $shard }}}
            - {name: PROXIMA_INDEX, value: {{ quote $index }}}
            - {name: PROXIMA_PEER_LISTEN, value: "{{ include "proxima.anyAddress" $ }}:7000"}
            {{- with $.Values.validator.delivery }}
            - {name: PROXIMA_DELIVERY, value: {{ quote . }}}
            {{- end }}
            {{- with $rejoin }}
            - {name: PROXIMA_REJOIN, value: {{ join "," . | quote }}}
            {{- end }}
            {{- include "proxima.nodeEnv" (list $ $node) | nindent 12 }}
          ports:
            - {name: api, containerPort: 8080}
            - {name: peer, containerPort: 7000}
          volumeMounts: {{- include "proxima.nodeMounts" $ | nindent 12 }}
          {{- include "proxima.probes" (list "api" "/healthz" "/readyz") | nindent 10 }}
          {{- include "proxima.container" $.Values.validator | nindent 10 }}
      volumes: {{- include "proxima.nodeVolumes" (list $ $node) | nindent 8 }}
{{- end }}
{{- end }}
