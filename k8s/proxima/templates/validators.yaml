{{- /* A validator's pod spec. Takes (list $ shard index). */ -}}
{{- define "proxima.validatorPod" -}}
{{- $root := first . }}
{{- $shard := index . 1 }}
{{- $index := last . }}
{{- $node := printf "validator-%d-%d" $shard $index }}
{{- /* Only the validators that are named change, so only their pods are replaced. */}}
{{- $rejoin := list }}
{{- range $root.Values.validator.rejoin }}
{{- if hasPrefix (printf "%d:%d:" $shard $index) . }}
{{- $rejoin = append $rejoin . }}
{{- end }}
{{- end }}
{{- include "proxima.pod" (list $root $root.Values.validator 10001) }}
{{ include "proxima.spread" (list (include "proxima.shard" (list $root $shard)) $root.Values.validator) }}
containers:
  - name: validator
    {{- include "proxima.image" $root | nindent 4 }}
    args: [validator]
    env:
      - {name: PROXIMA_SHARD, value: {{ quote $shard }}}
      - {name: PROXIMA_INDEX, value: {{ quote $index }}}
      - {name: PROXIMA_PEER_LISTEN, value: "{{ include "proxima.anyAddress" $root }}:7000"}
      {{- with $root.Values.validator.delivery }}
      - {name: PROXIMA_DELIVERY, value: {{ quote . }}}
      {{- end }}
      {{- with $rejoin }}
      - {name: PROXIMA_REJOIN, value: {{ join "," . | quote }}}
      {{- end }}
      {{- include "proxima.nodeEnv" (list $root $node) | nindent 6 }}
    ports:
      - {name: api, containerPort: 8080}
      - {name: peer, containerPort: 7000}
    volumeMounts: {{- include "proxima.nodeMounts" $root | nindent 6 }}
    {{- include "proxima.probes" (list "api" "/healthz" "/readyz") | nindent 4 }}
    {{- include "proxima.container" $root.Values.validator | nindent 4 }}
volumes: {{- include "proxima.nodeVolumes" (list $root $node) | nindent 2 }}
{{- end -}}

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
  annotations:
    {{- /* `proxima rollout` refuses to mix two versions. */}}
    proxima/wire-version: "2"
    {{- /* It replaces archives first, so that they backfill before any peer begins to prune. */}}
    {{- if has (printf "%d-%d" $shard $index) ($.Values.validator.archives | default list) }}
    proxima/archive: "true"
    {{- end }}
spec:
  replicas: 1
  serviceName: {{ include "proxima.name" $ }}-validators
  podManagementPolicy: Parallel
  updateStrategy: {type: {{ $.Values.validator.updateStrategy }}}
  selector:
    matchLabels: {{- $itself | nindent 6 }}
  template:
    metadata:
      labels:
        {{- $itself | nindent 8 }}
        proxima/spec: {{ include "proxima.validatorHash" (list $ $shard $index) | quote }}
    spec:
      {{- include "proxima.validatorPod" (list $ $shard $index) | nindent 6 }}
{{- end }}
{{- end }}
