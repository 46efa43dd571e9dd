# For the OpenTelemetry Collector (contrib or k8s) on each control plane node: follows kube-apiserver's audit log
# through its rotation, and sends it to kube-audits. See docs/connecting.md.
#
# Start it with --feature-gates=stanza.synchronousLogEmitter, which cannot be set here. Without that, it notes
# lines as read before they are in its queue, and loses them if it is killed.
#
#   KUBE_AUDITS_URL     https://ADDRESS/ingest/CLUSTER
#   KUBE_AUDITS_TOKEN   the sender's token
#   KUBE_AUDITS_CA      the authority of the server's certificate
#   AUDIT_LOGS          a pattern that matches the log and its rotated files
#   COLLECTOR_STATE     a folder that outlives the Collector. Its queue holds events before they are masked
receivers:
  file_log:
    # Rotated files are known by their first bytes and not read twice. Matching them fills a gap after a restart.
    include: ["${env:AUDIT_LOGS:-/var/log/kubernetes/audit/audit*.log}"]
    start_at: beginning
    storage: file_storage
    # By default a line is split at 1 MiB, or when its end takes half a second to arrive.
    max_log_size: 9MiB
    force_flush_period: 0s
    retry_on_failure: {enabled: true, max_elapsed_time: 0s}

exporters:
  otlp_http:
    endpoint: ${env:KUBE_AUDITS_URL}
    headers:
      Authorization: Bearer ${env:KUBE_AUDITS_TOKEN}
    tls:
      ca_file: ${env:KUBE_AUDITS_CA:-/etc/kubernetes/kube-audits/ca.crt}
      # The certificate is checked for this name, so the address may be any IP.
      server_name_override: kube-audits.kube-audits.svc
    timeout: 60s
    # By default a batch is dropped after five minutes, or when the queue is full.
    retry_on_failure: {max_elapsed_time: 0s}
    sending_queue:
      storage: file_storage
      block_on_overflow: true
      num_consumers: 2
      batch: {sizer: bytes, min_size: 1048576, max_size: 12582912}

extensions:
  file_storage:
    directory: ${env:COLLECTOR_STATE:-/var/lib/kube-audits-collector}
    create_directory: true
    directory_permissions: "0700"
    fsync: true

service:
  extensions: [file_storage]
  pipelines:
    logs: {receivers: [file_log], exporters: [otlp_http]}
  telemetry:
    # The default would take port 8888 of the node.
    metrics: {level: none}
