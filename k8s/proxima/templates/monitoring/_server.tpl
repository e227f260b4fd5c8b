{{/* A Service, and a Deployment as far as its pod's spec. Takes (list $ component port). */}}
{{- define "proxima.server" -}}
{{- $metadata := include "proxima.metadata" (append (initial .) (index . 1)) -}}
{{- $itself := include "proxima.selector" (initial .) -}}
apiVersion: v1
kind: Service
{{ $metadata }}
spec:
  selector: {{- $itself | nindent 4 }}
  ports:
    - {name: http, port: {{ last . }}, targetPort: http}
---
apiVersion: apps/v1
kind: Deployment
{{ $metadata }}
spec:
  replicas: 1
  selector:
    matchLabels: {{- $itself | nindent 6 }}
  template:
    metadata:
      labels: {{- $itself | nindent 8 }}
{{- end -}}
