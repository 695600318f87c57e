{{/* It starts with "orgmarket" because a Service's name is its Prometheus job, which the alerts match. */}}
{{- define "orgmarket.name" -}}
{{- $name := .Release.Name | replace "." "-" -}}
{{- $name = hasPrefix "orgmarket" $name | ternary $name (printf "orgmarket-%s" $name) -}}
{{- if gt (len $name) 53 -}}
{{- printf "%s-%s" (trunc 44 $name) (sha256sum $name | trunc 8) -}}
{{- else -}}
{{- $name -}}
{{- end -}}
{{- end -}}

{{- define "orgmarket.selector" -}}
app.kubernetes.io/name: orgmarket
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "orgmarket.labels" -}}
{{ include "orgmarket.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end -}}
