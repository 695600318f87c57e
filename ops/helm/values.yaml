# docs/guides/kubernetes.md explains these.

# Built from ops/Dockerfile, and pushed to a registry of yours.
image:
  repository: orgmarket
  tag: ""  # Default: the chart's appVersion.
  pullPolicy: IfNotPresent
  pullSecrets: []  # Names of Secrets.

kafka:
  bootstrap: kafka:9092
  prefix: orgmarket
  tls:
    enabled: false  # Either Secret below turns it on too.
    caSecret: ""  # Has `ca.crt`. Default: the system's authorities.
    clientSecret: ""  # Has `tls.crt` and `tls.key`, for mutual TLS.
  sasl:
    secret: ""  # Has `username` and `password`.
    mechanism: SCRAM-SHA-512

worker:
  replicas: 2  # With one partition, the second is a standby.
  interval: 10  # Seconds between rounds.
  args: []  # More options of `orgmarket worker`.
  env: []
  kafka: {}  # Overrides of `kafka`, such as a login of its own.
  resources:
    requests: {cpu: 500m, memory: 512Mi}
    limits: {memory: 2Gi}
  podAnnotations: {}
  priorityClassName: ""
  nodeSelector: {}
  tolerations: []

connector:
  enabled: true
  market: gpus
  apply: false  # Until this is true it only logs what it would do, and has no right to write.
  # These three also decide what it may create.
  createQueues: true
  createFlavors: true
  createLocalQueues: false
  replicas: 2  # The second is a standby.
  args: []  # More options of `orgmarket connect kueue`.
  env: []
  kafka: {}
  resources:
    requests: {cpu: 100m, memory: 256Mi}
    limits: {memory: 1Gi}
  podAnnotations: {}
  priorityClassName: ""
  nodeSelector: {}
  tolerations: []

rbac:
  create: true

podSecurityContext:
  runAsNonRoot: true
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001
  seccompProfile: {type: RuntimeDefault}

# The live page has no login, and shares its port with the metrics. Only these peers may reach that port.
networkPolicy:
  enabled: true
  from:
    - namespaceSelector:
        matchLabels: {kubernetes.io/metadata.name: monitoring}

# These two need the Prometheus Operator. `labels` are those that your Prometheus selects.
serviceMonitor:
  enabled: false
  interval: 15s
  labels: {}
alerts:
  enabled: false
  labels: {}

# ConfigMaps, for Grafana's sidecar.
dashboards:
  enabled: true
  labels: {grafana_dashboard: "1"}
