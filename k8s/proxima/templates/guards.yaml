{{- /*
Refuses what would strand or fork a network that is there already. Helm applies the other objects
even when Kubernetes refuses one, so this has to fail while rendering. Without a cluster, lookup
finds nothing.
*/ -}}
{{- $name := include "proxima.name" . }}
{{- $namespace := .Release.Namespace }}
{{- $instance := "app.kubernetes.io/instance" }}
{{- $isInstalled := lookup "v1" "Service" $namespace (printf "%s-validators" $name) }}

{{- range (lookup "v1" "ConfigMap" $namespace "").items }}
{{- $release := dig "metadata" "labels" $instance .metadata.name . }}
{{- $genesis := dig "data" "genesis.json" "" . }}
{{- if and $genesis (eq $release $.Release.Name) }}
{{- if ne $genesis $.Values.genesis }}
{{- fail (printf "release %s runs another network, whose genesis cannot change; pass the values.yaml that it was installed with, or give the new network another release name, or uninstall this one first" $.Release.Name) }}
{{- end }}
{{- if ne (get .data "regions.json") (empty $.Values.regions | ternary "" (toJson $.Values.regions)) }}
{{- fail "regions cannot change while the release is installed; uninstall it first, which keeps its data" }}
{{- end }}
{{- else if and $genesis (eq $genesis $.Values.genesis) (not $isInstalled) }}
{{- fail (printf "this network runs already as release %s; upgrade that one, since two copies would sign with the same keys" $release) }}
{{- end }}
{{- end }}

{{- if not .Values.database.existingSecret }}
{{- with lookup "apps/v1" "StatefulSet" $namespace (printf "%s-postgres" $name) }}
{{- $claim := first .spec.volumeClaimTemplates }}
{{- if ne $claim.metadata.name (printf "%s-data" $.Values.network) }}
{{- fail (printf "network names Postgres's volume, so it must stay %s" (trimSuffix "-data" $claim.metadata.name)) }}
{{- end }}
{{- if ne ($claim.spec.storageClassName | default "") $.Values.postgres.storageClass }}
{{- fail (printf "postgres.storageClass cannot change from %q, which the volume was made with" ($claim.spec.storageClassName | default "")) }}
{{- end }}
{{- end }}
{{- if not (lookup "v1" "PersistentVolumeClaim" $namespace (include "proxima.claim" .)) }}
{{- range (lookup "v1" "PersistentVolumeClaim" $namespace "").items }}
{{- if hasPrefix (printf "%s-data-" $.Values.network) .metadata.name }}
{{- fail (printf "this network's data is in the volume claim %s, of release %s; install under that name, or delete the claim to start again from genesis" .metadata.name (dig "metadata" "labels" $instance "?" .)) }}
{{- end }}
{{- end }}
{{- end }}
{{- end }}
