{{- $args := list "worker" (printf "--interval=%v" .Values.worker.interval) }}
{{- include "orgmarket.component" (dict "top" . "component" "worker" "port" 6066 "args" $args) }}
