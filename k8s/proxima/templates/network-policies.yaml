{{- /* One entry of `from` or `to`. Takes (list $ component). */ -}}
{{- define "proxima.peer" -}}
{podSelector: {matchLabels: {{ include "proxima.selector" . | fromYaml | toJson }}}}
{{- end -}}

{{- /* A policy as far as its selector. Takes (list $ component). */ -}}
{{- define "proxima.policy" -}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
{{ include "proxima.metadata" (append . (last .)) }}
spec:
  policyTypes: [Ingress, Egress]
  podSelector:
    matchLabels: {{- include "proxima.selector" . | nindent 6 }}
{{- end -}}

{{- if .Values.networkPolicy.enabled }}
{{- $peers := dict }}
{{- range list "validator" "coordinator" "postgres" "load" "test" "prometheus" "grafana" }}
{{- $_ := set $peers . (include "proxima.peer" (list $ .)) }}
{{- end }}
{{- /* Denies everything but name lookups. The policies after it open the rest. */}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
{{ include "proxima.metadata" (list . "network" "default") }}
spec:
  policyTypes: [Ingress, Egress]
  podSelector:
    matchLabels: {{- include "proxima.release" . | nindent 6 }}
  egress:
    - ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
{{- range $role := list "validator" "coordinator" }}
---
{{ include "proxima.policy" (list $ $role) }}
  ingress:
    - from: [{{ $peers.coordinator }}, {{ $peers.prometheus }}]
      ports: [{port: 8080}]
    {{- if eq $role "validator" }}
    - from: [{{ $peers.validator }}, {{ $peers.coordinator }}]
      ports: [{port: 7000}]
    {{- else }}
    - from:
        - {{ $peers.load }}
        - {{ $peers.test }}
        {{- range $.Values.networkPolicy.gatewayFrom }}
        - {{ toJson . }}
        {{- end }}
      ports: [{port: 8080}]
    {{- end }}
    {{- /* An empty `from` would admit everyone. */}}
    {{- if and $.Values.monitoring.serviceMonitor $.Values.networkPolicy.metricsFrom }}
    - from: {{ toJson $.Values.networkPolicy.metricsFrom }}
      ports: [{port: 8080}]
    {{- end }}
  egress:
    - to: [{{ $peers.validator }}]
      ports: [{port: 7000}]
    {{- if eq $role "coordinator" }}
    - to: [{{ $peers.validator }}, {{ $peers.coordinator }}]
      ports: [{port: 8080}]
    {{- end }}
    {{- if $.Values.database.existingSecret }}
    {{- range $.Values.networkPolicy.databaseEgress }}
    - {{ toJson . }}
    {{- end }}
    {{- else }}
    - to: [{{ $peers.postgres }}]
      ports: [{port: 5432}]
    {{- end }}
{{- end }}
{{- range list "load" "test" }}
---
{{ include "proxima.policy" (list $ .) }}
  egress:
    - to: [{{ $peers.coordinator }}]
      ports: [{port: 8080}]
{{- end }}
{{- if not .Values.database.existingSecret }}
---
{{ include "proxima.policy" (list . "postgres") }}
  ingress:
    - from: [{{ $peers.validator }}, {{ $peers.coordinator }}]
      ports: [{port: 5432}]
{{- end }}
{{- if .Values.prometheus.enabled }}
---
{{ include "proxima.policy" (list . "prometheus") }}
  ingress:
    - from: [{{ $peers.grafana }}]
      ports: [{port: 9090}]
  egress:
    - to: [{{ $peers.validator }}, {{ $peers.coordinator }}]
      ports: [{port: 8080}]
{{- end }}
{{- if .Values.grafana.enabled }}
---
{{ include "proxima.policy" (list . "grafana") }}
  egress:
    - to: [{{ $peers.prometheus }}]
      ports: [{port: 9090}]
{{- end }}
{{- end }}
