{{- define "proxima.anyAddress" -}}
{{ ternary "[::]" "0.0.0.0" .Values.ipv6 }}
{{- end -}}

{{/* The variables that validators and coordinators share. Takes (list $ node). */}}
{{- define "proxima.nodeEnv" -}}
{{- $root := first . -}}
{{- $values := $root.Values -}}
{{- $host := include "proxima.validatorHost" (list $root "{shard}" "{index}") -}}
{{- /* These libraries are noisy at info. A later directive for either beats these. */ -}}
- {name: PROXIMA_LOG, value: {{ printf "actix_server=warn,sqlx=error,%s" $values.logLevel | quote }}}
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
  value: postgres://proxima:$(POSTGRES_PASSWORD)@{{ include "proxima.name" $root }}-database:5432/proxima
{{- end }}
{{- $isArchive := has (trimPrefix "validator-" (last .)) ($values.validator.archives | default list) }}
{{- if and (int64 $values.retainBlocks) (not $isArchive) }}
- {name: PROXIMA_RETAIN_BLOCKS, value: {{ int64 $values.retainBlocks | quote }}}
{{- end }}
{{- if and (include "proxima.retainBytes" $root) (not $isArchive) }}
- {name: PROXIMA_RETAIN_BYTES, value: {{ include "proxima.retainBytes" $root | quote }}}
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

{{/* Genesis, one node's key, and the database's certificates. Takes (list $ node). */}}
{{- define "proxima.nodeVolumes" -}}
- name: network
  projected:
    {{- /* 0440: a node refuses a key that others can read. */}}
    defaultMode: 288
    sources:
      - configMap: {name: {{ include "proxima.genesisName" (first .) }}}
      - secret: {name: {{ (first .).Values.network }}-{{ last . }}}
{{- with (first .).Values.database.tlsSecret }}
- name: database-tls
  projected:
    defaultMode: 288
    sources:
      - secret: {name: {{ quote . }}}
{{- end }}
{{- end -}}

{{- define "proxima.nodeMounts" -}}
- {name: network, mountPath: /network, readOnly: true}
{{- if .Values.database.tlsSecret }}
- {name: database-tls, mountPath: /database-tls, readOnly: true}
{{- end }}
{{- end -}}
