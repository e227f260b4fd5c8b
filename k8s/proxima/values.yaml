# `proxima init --target k8s` writes the first five values, and the Secrets.

# Names the network's Secrets (<network>-validator-0-0 and so on) and its Postgres volume.
network: proxima
shards: 2
# In each shard.
validators: 4
# The text of genesis.json. It stays text because YAML would round its balances.
genesis: ""
# Keys of a node's configuration, by section, such as {timing: {block_interval_ms: 100}}.
settings: {}
# The delays that nodes add to their links, as `proxima init --regions` writes them. They cannot change.
regions: {}
# A validator keeps every block until its store nears this size, such as 2GiB, and then prunes the oldest.
# With auto, which `proxima init` writes, the stores share 70% of postgres.size. Empty means no limit.
retainBytes: ""
# The most final blocks that it keeps, if not empty. With all it keeps everything, whatever retainBytes says.
retainBlocks: ""
# The most blocks between snapshots, a power of two. With 0 it follows the load.
snapshotBlocks: 0

image:
  repository: proxima
  # The chart's appVersion if empty.
  tag: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# A level such as debug, or a whole PROXIMA_LOG filter such as info,proxima_net=debug.
logLevel: info
# Set this where a pod's first address is IPv6.
ipv6: false

validator:
  # Under Helm alone, RollingUpdate restarts all validators at once when they change, and with
  # OnDelete each waits until you delete its pod. `proxima rollout` replaces them in turn under either.
  updateStrategy: RollingUpdate
  # How digest batches are offered: a value of `proxima validator --delivery`. Empty means bloom.
  delivery: ""
  # Validators that keep every block whatever retainBytes and retainBlocks say, such as ["0-3", "1-3"].
  archives: []
  # The way out for a shard that lost too many stores, such as ["0:1:42"]: see docs/recovery.md.
  rejoin: []
  # DoNotSchedule insists that a shard's validators spread evenly over the nodes.
  whenSpreadFails: ScheduleAnyway
  resources:
    requests: {cpu: 100m, memory: 128Mi}
    limits: {cpu: "2", memory: 1Gi}
  nodeSelector: {}
  tolerations: []

coordinator:
  replicas: 2
  # How long a replica that is told to stop serves on, while its clients move to another.
  drainSeconds: 10
  whenSpreadFails: ScheduleAnyway
  resources:
    requests: {cpu: 100m, memory: 128Mi}
    limits: {cpu: "2", memory: 1Gi}
  nodeSelector: {}
  tolerations: []

gateway:
  type: ClusterIP
  port: 8080
  annotations: {}

# A shard of one or two validators has none to spare, so its budget blocks a node's drain.
disruptionBudgets:
  enabled: true

database:
  # A Secret that holds the URL of your own Postgres under the key `url`. If it is empty, the
  # chart runs the Postgres below.
  existingSecret: ""
  # Take a URL for each node from that Secret: validator-<shard>-<index>, and coordinator.
  urlPerNode: false
  # A Secret that every node mounts at /database-tls, for a URL with sslrootcert=/database-tls/ca.crt.
  tlsSecret: ""

postgres:
  image: postgres:15-bookworm
  # It can be raised where the storage class allows: `proxima rollout upgrade` resizes the volume.
  size: 10Gi
  # The cluster's default if empty.
  storageClass: ""
  resources:
    requests: {cpu: 250m, memory: 512Mi}
    limits: {cpu: "4", memory: 4Gi}
  nodeSelector: {}
  tolerations: []

# A Job that runs `proxima load` with these flags, after each install and upgrade, and not after a rollback.
# It waits until every node is up to date and ready, which counts towards its deadline.
load:
  enabled: true
  args: [--mode, all, --duration, 3m, --rate, "200"]
  deadlineSeconds: 3600
  resources:
    requests: {cpu: 100m, memory: 128Mi}
    limits: {cpu: "2", memory: 2Gi}
  nodeSelector: {}
  tolerations: []

# What `helm test` loads before it audits. Its pod is sized and placed like the load's.
test:
  args: [--mode, all, --transfers, "500", --rate, "200"]
  deadlineSeconds: 900
  # Two loads at once spoil each other's reports. Turn this off where the cluster refuses
  # anti-affinity across nodes.
  waitsForLoad: true

networkPolicy:
  enabled: true
  # Who may call the gateway: by default, any pod of the namespace.
  gatewayFrom:
    - podSelector: {}
  # Who may call a node's own API, which serves /metrics, when the ServiceMonitor is on.
  metricsFrom:
    - namespaceSelector: {}
      podSelector:
        matchLabels: {app.kubernetes.io/name: prometheus}
  # Egress rules that lead to your own Postgres.
  databaseEgress:
    - ports: [{port: 5432}]

# For a cluster that runs kube-prometheus-stack.
monitoring:
  serviceMonitor: false
  prometheusRule: false
  dashboardConfigMaps: false
  # The stack picks up only what carries the name of its own release.
  labels: {release: kube-prometheus-stack}

# For a cluster that runs no monitoring of its own. Neither keeps data past its pod.
prometheus:
  enabled: false
  # It needs a shell.
  image: prom/prometheus:v3.5.0
  resources:
    requests: {cpu: 50m, memory: 256Mi}
    limits: {cpu: "1", memory: 2Gi}
  nodeSelector: {}
  tolerations: []

grafana:
  enabled: false
  image: grafana/grafana:12.1.1
  resources:
    requests: {cpu: 50m, memory: 128Mi}
    limits: {cpu: "1", memory: 1Gi}
  nodeSelector: {}
  tolerations: []
