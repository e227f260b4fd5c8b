{{/* A load's pod, without its containers. */}}
{{- define "proxima.loadPod" -}}
{{- $root := . -}}
{{ include "proxima.pod" (list $root $root.Values.load 10001) }}
restartPolicy: Never
{{- /* A load has nothing to save, and as process 1 it does not see SIGTERM. */}}
terminationGracePeriodSeconds: 1
volumes:
  - name: network
    projected:
      defaultMode: 288
      sources:
        - configMap: {name: {{ include "proxima.genesisName" $root }}}
        - secret:
            name: {{ $root.Values.network }}-faucets
            items:
              {{- range until (int $root.Values.shards) }}
              - {key: faucet-{{ . }}.key, path: keys/faucet-{{ . }}.key}
              {{- end }}
  - {name: tmp, emptyDir: {sizeLimit: 256Mi}}
{{- end -}}

{{/* An init container that ends once the gateway reaches every validator. Takes (list $ values). */}}
{{- define "proxima.awaitNetwork" -}}
{{- $root := first . -}}
- name: wait
  {{- include "proxima.image" $root | nindent 2 }}
  args: [ready, --url, {{ include "proxima.gatewayUrl" $root | quote }}, --validators, --wait, {{ (last .).deadlineSeconds }}s]
  {{- include "proxima.container" $root.Values.load | nindent 2 }}
{{- end -}}

{{/* The container that loads the network and audits it. Takes (list $ values). */}}
{{- define "proxima.loadContainer" -}}
{{- $root := first . -}}
- name: load
  {{- include "proxima.image" $root | nindent 2 }}
  args:
    - load
    - --dir=/network
    - --url={{ include "proxima.gatewayUrl" $root }}
    - --out=/tmp/report
    {{- range (last .).args }}
    {{- /* toJson writes a million as 1000000, where quote alone writes 1e+06. */}}
    - {{ kindIs "string" . | ternary . (toJson .) | quote }}
    {{- end }}
  volumeMounts:
    - {name: network, mountPath: /network, readOnly: true}
    - {name: tmp, mountPath: /tmp}
  {{- include "proxima.container" $root.Values.load | nindent 2 }}
{{- end -}}
