{{/* Each takes a component's `kafka` values. Secrets are files, so that no password is in the environment. */}}
{{- define "orgmarket.kafka.env" -}}
{{- $tls := or .tls.enabled .tls.caSecret .tls.clientSecret -}}
- {name: ORGMARKET_BOOTSTRAP, value: {{ .bootstrap | quote }}}
- {name: ORGMARKET_PREFIX, value: {{ .prefix | quote }}}
- name: ORGMARKET_SECURITY_PROTOCOL
  value: {{ if .sasl.secret }}SASL_{{ end }}{{ if $tls }}SSL{{ else }}PLAINTEXT{{ end }}
{{- if .tls.caSecret }}
- {name: ORGMARKET_SSL_CAFILE, value: /etc/orgmarket/ca.crt}
{{- end }}
{{- if .tls.clientSecret }}
- {name: ORGMARKET_SSL_CERTFILE, value: /etc/orgmarket/tls.crt}
- {name: ORGMARKET_SSL_KEYFILE, value: /etc/orgmarket/tls.key}
{{- end }}
{{- if .sasl.secret }}
- {name: ORGMARKET_SASL_MECHANISM, value: {{ .sasl.mechanism }}}
- {name: ORGMARKET_SASL_PASSWORD_FILE, value: /etc/orgmarket/password}
- name: ORGMARKET_SASL_USERNAME
  valueFrom:
    secretKeyRef: {name: {{ .sasl.secret | quote }}, key: username}
{{- end }}
{{- end -}}

{{- define "orgmarket.kafka.secrets" -}}
{{- with .tls.caSecret }}
- secret: {name: {{ quote . }}, items: [{key: ca.crt, path: ca.crt}]}
{{- end }}
{{- with .tls.clientSecret }}
- secret: {name: {{ quote . }}, items: [{key: tls.crt, path: tls.crt}, {key: tls.key, path: tls.key}]}
{{- end }}
{{- with .sasl.secret }}
- secret: {name: {{ quote . }}, items: [{key: password, path: password}]}
{{- end }}
{{- end -}}
