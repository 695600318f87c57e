{{- if .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "orgmarket.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "orgmarket.labels" . | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- include "orgmarket.selector" . | nindent 6 }}
  policyTypes: [Ingress]
  {{- /* A rule with an empty `from` would let everyone in. */}}
  {{- with .Values.networkPolicy.from }}
  ingress:
    - from: {{- toYaml . | nindent 8 }}
      ports: [{port: http}]
  {{- end }}
{{- end }}
