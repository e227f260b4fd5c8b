{{/*
What every name starts with. A StatefulSet's name has room for 52 characters and
"-validator-255-255" takes 18, so a long release name is shortened and told apart by its hash.
*/}}
{{- define "proxima.name" -}}
{{- $name := .Release.Name | replace "." "-" -}}
{{- if not (and (contains "proxima" $name) (regexMatch "^[a-z]" $name)) -}}
{{- $name = printf "proxima-%s" $name -}}
{{- end -}}
{{- if gt (len $name) 34 -}}
{{- $name = printf "%s-%s" (trunc 27 $name) (sha256sum .Release.Name | trunc 6) -}}
{{- end -}}
{{- $name -}}
{{- end -}}

{{/* Selects all pods of the release. */}}
{{- define "proxima.release" -}}
app.kubernetes.io/name: proxima
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{/* Selects one component. Takes (list $ component). */}}
{{- define "proxima.selector" -}}
{{ include "proxima.release" (first .) }}
app.kubernetes.io/component: {{ last . }}
{{- end -}}

{{/* Selects one shard's validators. Takes (list $ shard). */}}
{{- define "proxima.shard" -}}
{{ include "proxima.selector" (list (first .) "validator") }}
proxima/shard: {{ last . | quote }}
{{- end -}}

{{/* An object's metadata, ending in its labels. Takes (list $ component suffix). */}}
{{- define "proxima.metadata" -}}
{{- $root := first . -}}
metadata:
  name: {{ include "proxima.name" $root }}-{{ last . }}
  namespace: {{ $root.Release.Namespace | quote }}
  labels:
    {{- include "proxima.selector" (initial .) | nindent 4 }}
    app.kubernetes.io/version: {{ $root.Chart.AppVersion | quote }}
    app.kubernetes.io/managed-by: {{ $root.Release.Service }}
{{- end -}}

{{/* A validator's Service. Takes (list $ shard index), which may be placeholders. */}}
{{- define "proxima.validatorHost" -}}
{{ include "proxima.name" (first .) }}-validator-{{ index . 1 }}-{{ index . 2 }}
{{- end -}}

{{/*
The ConfigMap of genesis and the regions. A kubelet keeps its copy of an immutable one even after
that is deleted and made again, so the name follows the content.
*/}}
{{- define "proxima.genesisName" -}}
{{ include "proxima.name" . }}-genesis-{{ list .Values.genesis (.Values.regions | default dict) | toJson | sha256sum | trunc 10 }}
{{- end -}}

{{/* The claim that Kubernetes makes for Postgres. */}}
{{- define "proxima.claim" -}}
{{ .Values.network }}-data-{{ include "proxima.name" . }}-postgres-0
{{- end -}}

{{- define "proxima.gatewayUrl" -}}
http://{{ include "proxima.name" . }}-gateway:{{ .Values.gateway.port }}
{{- end -}}
