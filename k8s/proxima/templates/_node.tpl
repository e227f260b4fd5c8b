{{- define "proxima.anyAddress" -}}
{{ ternary "[::]" "0.0.0.0" .Values.ipv6 }}
{{- end -}}

{{/* The variables that validators and coordinators share. Takes (list $ node). */}}
{{- define "proxima.nodeEnv" -}}
{{- $root := first . -}}
{{- $values := $root.Values -}}
{{- $host := include "proxima.validatorHost" (list $root "{shard}" "{index}") -}}
- {name: RUST_LOG, value: {{ $values.logLevel | quote }}}
- {name: PROXIMA_GENESIS, value: /network/genesis.json}
- {name: PROXIMA_KEY_FILE, value: /network/node.key}
- {name: PROXIMA_API_LISTEN, value: "{{ include "proxima.anyAddress" $root }}:8080"}
- {name: PROXIMA_PEER_TEMPLATE, value: "{{ $host }}:7000"}
- {name: PROXIMA_API_TEMPLATE, value: "http://{{ $host }}:8080"}
{{- if $values.database.existingSecret }}
- name: PROXIMA_DATABASE_URL
  valueFrom:
    secretKeyRef:
      name: {{ $values.database.existingSecret | quote }}
      key: {{ ternary (last .) "url" $values.database.urlPerNode }}
{{- else }}
{{ include "proxima.postgresPassword" $root }}
- name: PROXIMA_DATABASE_URL
  value: postgres://proxima:$(POSTGRES_PASSWORD)@{{ include "proxima.name" $root }}-postgres:5432/proxima
{{- end }}
{{- $isArchive := has (trimPrefix "validator-" (last .)) ($values.validator.archives | default list) }}
{{- if and (int64 $values.retainBlocks) (not $isArchive) }}
- {name: PROXIMA_RETAIN_BLOCKS, value: {{ int64 $values.retainBlocks | quote }}}
{{- end }}
{{- with $values.snapshotBlocks }}
- {name: PROXIMA_SNAPSHOT_BLOCKS, value: {{ int64 . | quote }}}
{{- end }}
{{- range $section, $settings := $values.settings }}
{{- range $key, $value := $settings }}
- {name: PROXIMA_{{ upper $section }}_{{ upper $key }}, value: {{ int64 $value | quote }}}
{{- end }}
{{- end }}
{{- end -}}

{{- define "proxima.postgresPassword" -}}
- name: POSTGRES_PASSWORD
  valueFrom:
    secretKeyRef: {name: {{ .Values.network }}-postgres, key: password}
{{- end -}}

{{/* A volume with genesis and one node's key. Takes (list $ node). */}}
{{- define "proxima.nodeVolume" -}}
- name: network
  projected:
    {{- /* 0440: a node refuses a key that others can read. */}}
    defaultMode: 288
    sources:
      - configMap: {name: {{ include "proxima.name" (first .) }}-genesis}
      - secret: {name: {{ (first .).Values.network }}-{{ last . }}}
{{- end -}}

{{/* A pod that waits for the network, loads it and audits it. Takes (list $ values). */}}
{{- define "proxima.loadPod" -}}
{{- $root := first . -}}
{{- $url := include "proxima.gatewayUrl" $root -}}
{{ include "proxima.pod" (list $root $root.Values.load 10001) }}
restartPolicy: Never
{{- /* A load has nothing to save, and as process 1 it does not see SIGTERM. */}}
terminationGracePeriodSeconds: 1
initContainers:
  - name: wait
    {{- include "proxima.image" $root | nindent 4 }}
    args: [ready, --url, {{ quote $url }}, --validators, --wait, {{ (last .).deadlineSeconds }}s]
    {{- include "proxima.container" $root.Values.load | nindent 4 }}
containers:
  - name: load
    {{- include "proxima.image" $root | nindent 4 }}
    args:
      - load
      - --dir=/network
      - --url={{ $url }}
      - --out=/tmp/report
      {{- range (last .).args }}
      {{- /* toJson writes a million as 1000000, where quote alone writes 1e+06. */}}
      - {{ kindIs "string" . | ternary . (toJson .) | quote }}
      {{- end }}
    volumeMounts:
      - {name: network, mountPath: /network, readOnly: true}
      - {name: tmp, mountPath: /tmp}
    {{- include "proxima.container" $root.Values.load | nindent 4 }}
volumes:
  - name: network
    projected:
      defaultMode: 288
      sources:
        - configMap: {name: {{ include "proxima.name" $root }}-genesis}
        - secret:
            name: {{ $root.Values.network }}-faucets
            items:
              {{- range until (int $root.Values.shards) }}
              - {key: faucet-{{ . }}.key, path: keys/faucet-{{ . }}.key}
              {{- end }}
  - {name: tmp, emptyDir: {sizeLimit: 256Mi}}
{{- end -}}
