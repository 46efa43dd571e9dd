# No image is published: "make image" builds one.
image: kube-audits:dev
imagePullSecrets: []

# The name of the cluster that the chart is installed in.
clusterName: global

# Who may send events, each with its clusters; "*" is all. The chart makes a token for each, and one for
# the host's kube-apiserver. To revoke a token, remove or rename its sender.
#   prod-apiserver: [prod]
senders: {}
# In place of those, your Secret, whose key "tokens" has a line token,name,cluster[,cluster...] for each sender.
# The agent needs its token also as the key CLUSTERNAME-apiserver.token.
existingSendersSecret: ""

# Sends the audit log that this cluster's kube-apiserver writes, from a pod on each control plane node. Unlike the
# webhook, it loses nothing in an outage. The pod runs as root without capabilities, and mounts two folders of its node.
agent:
  # kube-apiserver's --audit-log-path as the node has it, such as /var/log/kubernetes/audit/audit.log. Empty is off.
  logFile: ""
  # Where on the node it remembers how far it has sent.
  stateDir: /var/lib/kube-audits-agent
  # By default the nodes with the label node-role.kubernetes.io/control-plane.
  nodeSelector: {}
  # By default 20m and 64Mi, with a limit of 128Mi.
  resources: {}

# Google service accounts whose Pub/Sub pushes are taken, each with its clusters, and the audiences of their tokens.
pubsub:
  accounts: {}
  audiences: []

# The serving certificate. By default the chart makes an authority and a certificate, which last ten years.
tls:
  # Further DNS names and IP addresses. A change issues a new certificate from the same authority.
  dnsNames: []
  ipAddresses: []
  # Have cert-manager issue and renew both.
  certManager: false
  # Or use your Secret, with tls.crt, tls.key and ca.crt, for the name kube-audits.NAMESPACE.svc.
  existingSecret: ""
  # Its ca.crt as PEM, for where Helm cannot read the Secret, as in "helm template".
  existingAuthority: ""
  # Take senders' client certificates from that authority. Leave it off if others can get certificates from it.
  trustExistingAuthority: false

service:
  type: ClusterIP
  # kube-apiserver's webhook names the Service by its IP, which lasts as long as the namespace. This fixes it for good.
  clusterIP: ""
  annotations: {}

# With a host, an Ingress for the routes under /ingest/ and no others.
ingress:
  host: ""
  className: ""
  # The certificate for that host. If empty, the controller's default one.
  tlsSecret: ""
  # The controller has to speak HTTPS to the server, and to take large bodies.
  annotations:
    nginx.ingress.kubernetes.io/backend-protocol: HTTPS
    nginx.ingress.kubernetes.io/proxy-body-size: 100m

# Nothing is deleted unless one of these is set.
retention:
  all: ""     # --retention, such as 365d
  routine: "" # --routine-retention, such as 14d
  size: ""    # --retention-size, such as 40Gi

# A sealed copy of every record.
archive:
  # s3://bucket/prefix, or with existingClaim file:///archive/NAME. Empty is off.
  url: ""
  # Your Secret with the key "seal.key", from "kube-audits keygen".
  keySecret: ""
  # Your Secret with the keys AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, unless the pod has an identity.
  credentialsSecret: ""
  # Your PersistentVolumeClaim, which is mounted at /archive.
  existingClaim: ""
  interval: ""         # --seal-interval, by default 1m
  existing: false      # --seal-existing
  retention: ""        # --archive-retention, such as 730d
  routineRetention: "" # --archive-routine-retention, such as 90d

serviceAccount:
  # For a pod's identity, such as eks.amazonaws.com/role-arn.
  annotations: {}

forward:
  # Those who also get the masked records. A change restarts the pod.
  #   - {name: siem, otlp: "https://collector:4318", tokenFile: siem.token}
  sinks: []
  # Your Secret with the files that they name.
  existingSecret: ""

# The content of --rules-file: rules, exceptions and disabled.
findings: {}

alertmanager:
  # One for each replica, such as http://alertmanager.monitoring:9093.
  urls: []
  # For a URL that holds a password, your Secret with the key "url".
  existingSecret: ""

# Whoever may read records in the namespace also sees what one of its field selectors matches. YAML splits
# a selector without quotes at its commas, so each has to name its cluster; "cluster!=" is every cluster.
#   - {namespace: shop, select: ["cluster=prod,objectRef.namespace=shop"]}
views: []
# Keep the records of a deleted namespace from the readers of a new one of the same name.
sinceNamespaceCreation: true
# Let those with the role "admin" in a namespace read its records.
aggregateToAdmin: true
# Let the server list roles and bindings, to tell which rights were not used. A caller sees only those that they may read.
unusedRights: true

# Your ClickHouse in place of the embedded one.
clickhouse:
  # A Secret with the keys "dsn" and "password".
  existingSecret: ""
  replicas: 2

# A ServiceMonitor, its account and the alerts, for the Prometheus Operator.
prometheus:
  enabled: false
  # Those by which your Prometheus selects ServiceMonitors and PrometheusRules.
  labels: {}

storage:
  # By default 50Gi, or with your ClickHouse 5Gi for each replica's spool.
  size: ""
  className: ""

# By default 500m and 1Gi with a limit of 4Gi, or with your ClickHouse 200m and 256Mi with a limit of 2Gi.
resources: {}
nodeSelector:
  kubernetes.io/os: linux
  # That of your image.
  kubernetes.io/arch: amd64
tolerations: []
# By default the chart's own class, kube-audits, which is evicted last and preempts no other pod.
# system-cluster-critical does preempt, but GKE allows it only with a quota.
priorityClassName: ""
# Further flags of "kube-audits serve".
extraArgs: []
