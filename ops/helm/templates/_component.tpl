{{/* The worker or the connector. It takes `top` (the chart's context), `component`, `port` and `args`. */}}
{{- define "orgmarket.component" -}}
{{- $top := .top }}
{{- $own := get $top.Values .component }}
{{- $name := printf "%s-%s" (include "orgmarket.name" $top) .component }}
{{- $component := printf "app.kubernetes.io/component: %s" .component }}
{{- $selector := printf "%s\n%s" (include "orgmarket.selector" $top) $component }}
{{- $labels := printf "%s\n%s" (include "orgmarket.labels" $top) $component }}
{{- $kafka := mergeOverwrite (deepCopy $top.Values.kafka) $own.kafka }}
{{- $secrets := include "orgmarket.kafka.secrets" $kafka | trim }}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ $name }}
  namespace: {{ $top.Release.Namespace | quote }}
  labels: {{- $labels | nindent 4 }}
automountServiceAccountToken: false
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}
  namespace: {{ $top.Release.Namespace | quote }}
  labels: {{- $labels | nindent 4 }}
spec:
  replicas: {{ $own.replicas }}
  selector:
    matchLabels: {{- $selector | nindent 6 }}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  template:
    metadata:
      labels: {{- $labels | nindent 8 }}
      annotations: {{ toJson $own.podAnnotations }}
    spec:
      serviceAccountName: {{ $name }}
      automountServiceAccountToken: {{ eq .component "connector" }}
      # They would add variables named ORGMARKET_*, which are settings.
      enableServiceLinks: false
      securityContext: {{- toYaml $top.Values.podSecurityContext | nindent 8 }}
      {{- with $top.Values.image.pullSecrets }}
      imagePullSecrets:
        {{- range . }}
        - name: {{ quote . }}
        {{- end }}
      {{- end }}
      {{- with $own.priorityClassName }}
      priorityClassName: {{ quote . }}
      {{- end }}
      nodeSelector: {{ toJson $own.nodeSelector }}
      tolerations: {{ toJson $own.tolerations }}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{- $selector | nindent 14 }}
      initContainers:
        # The image has compiled kernels, but numba passes over a cache that it cannot write to.
        - name: kernels
          {{- include "orgmarket.container" (list $top $own) | nindent 10 }}
          command: [cp, -R, /var/cache/orgmarket, /tmp/]
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      containers:
        - name: {{ .component }}
          {{- include "orgmarket.container" (list $top $own) | nindent 10 }}
          args: {{ concat .args $own.args | toJson }}
          env:
            - {name: ORGMARKET_HTTP, value: "0.0.0.0:{{ .port }}"}
            - {name: NUMBA_CACHE_DIR, value: /tmp/orgmarket}
            {{- include "orgmarket.kafka.env" $kafka | nindent 12 }}
            {{- with $own.env }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          ports:
            - {name: http, containerPort: {{ .port }}}
          # On another processor than the one that built the image, the kernels compile again.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 120
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            {{- if $secrets }}
            - {name: kafka, mountPath: /etc/orgmarket, readOnly: true}
            {{- end }}
      volumes:
        - {name: tmp, emptyDir: {}}
        {{- if $secrets }}
        - name: kafka
          projected:
            defaultMode: 288  # 0440
            sources: {{- $secrets | nindent 14 }}
        {{- end }}
---
# For Prometheus to find the pods by. It has no address of its own.
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}
  namespace: {{ $top.Release.Namespace | quote }}
  labels: {{- $labels | nindent 4 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {{- $selector | nindent 4 }}
  ports:
    - {name: http, port: {{ .port }}, targetPort: http}
{{- if gt (int $own.replicas) 1 }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ $name }}
  namespace: {{ $top.Release.Namespace | quote }}
  labels: {{- $labels | nindent 4 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {{- $selector | nindent 6 }}
{{- end }}
{{- end -}}

{{- define "orgmarket.container" -}}
{{- $top := first . -}}
image: {{ printf "%s:%s" $top.Values.image.repository (default $top.Chart.AppVersion $top.Values.image.tag) | quote }}
imagePullPolicy: {{ $top.Values.image.pullPolicy }}
resources: {{ toJson (last .).resources }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
{{- end -}}
