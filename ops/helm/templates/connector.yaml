{{- with .Values.connector }}
{{- if .enabled }}
{{- if has "--apply" .args }}
{{- fail "set connector.apply instead of giving --apply: it also grants the rights to write" }}
{{- end }}
{{- $args := compact (list
      "connect" "kueue" (printf "--market=%s" .market)
      (ternary "--apply" "" .apply)
      (ternary "" "--no-create" .createQueues)
      (ternary "" "--no-flavors" .createFlavors)
      (ternary "--local-queues" "" .createLocalQueues)) }}
{{- include "orgmarket.component" (dict "top" $ "component" "connector" "port" 6067 "args" $args) }}
{{- end }}
{{- end }}
