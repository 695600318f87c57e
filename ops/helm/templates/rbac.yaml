{{- if and .Values.rbac.create .Values.connector.enabled }}
{{- $account := printf "%s-connector" (include "orgmarket.name" .) }}
{{- $name := printf "%s.%s" $account .Release.Namespace }}
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $name }}
  labels: {{- include "orgmarket.labels" . | nindent 4 }}
rules:
  - apiGroups: [""]
    resources: [namespaces, nodes]
    verbs: [list, watch]
  - apiGroups: [kueue.x-k8s.io]
    resources: [clusterqueues, cohorts, localqueues, resourceflavors, workloads]
    verbs: [list, watch]
  {{- with .Values.connector }}
  {{- if .apply }}
  # Workloads, to evict the excess after an outage.
  - apiGroups: [kueue.x-k8s.io]
    resources: [clusterqueues, cohorts, workloads]
    verbs: [patch]
  - apiGroups: [kueue.x-k8s.io]
    resources:
      - cohorts
      {{- if .createQueues }}
      - clusterqueues
      {{- end }}
      {{- if .createFlavors }}
      - resourceflavors
      {{- end }}
      {{- if .createLocalQueues }}
      - localqueues
      {{- end }}
    verbs: [create]
  {{- end }}
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: {{ $name }}
  labels: {{- include "orgmarket.labels" . | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ $name }}}
subjects:
  - {kind: ServiceAccount, name: {{ $account }}, namespace: {{ .Release.Namespace | quote }}}
{{- end }}
