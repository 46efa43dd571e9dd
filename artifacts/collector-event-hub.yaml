# For the OpenTelemetry Collector (contrib): fetches the audit logs of AKS from an Event Hub, through its Kafka
# endpoint, and sends them to kube-audits. See docs/connecting.md.
#
#   EVENT_HUB_NAMESPACE           the name before .servicebus.windows.net
#   EVENT_HUB_NAME                the Event Hub that the diagnostic setting writes to
#   EVENT_HUB_CONNECTION_STRING   that of a policy with the right Listen
#   KUBE_AUDITS_URL               https://ADDRESS/ingest/CLUSTER, or /ingest/- for the cluster that each record names
#   KUBE_AUDITS_TOKEN             the sender's token
#   KUBE_AUDITS_CA                the authority of the server's certificate
receivers:
  kafka:
    brokers: ["${env:EVENT_HUB_NAMESPACE}.servicebus.windows.net:9093"]
    group_id: kube-audits
    initial_offset: earliest
    logs:
      topics: ["${env:EVENT_HUB_NAME}"]
      # kube-audits opens Azure's records itself.
      encoding: raw
    tls: {insecure: false}
    auth:
      sasl:
        mechanism: PLAIN
        username: $$ConnectionString
        password: ${env:EVENT_HUB_CONNECTION_STRING}
    # An offset moves on only when kube-audits has taken its message, so the Event Hub is the queue.
    message_marking: {after: true, on_error: false}
    error_backoff: {enabled: true, initial_interval: 1s, max_interval: 30s, multiplier: 1.5, max_elapsed_time: 0s}

exporters:
  otlp_http:
    endpoint: ${env:KUBE_AUDITS_URL}
    headers:
      Authorization: Bearer ${env:KUBE_AUDITS_TOKEN}
    tls:
      ca_file: ${env:KUBE_AUDITS_CA}
      # The certificate is checked for this name, so the address may be any IP.
      server_name_override: kube-audits.kube-audits.svc
    timeout: 60s
    retry_on_failure: {max_elapsed_time: 0s}
    sending_queue: {enabled: false}

service:
  pipelines:
    logs: {receivers: [kafka], exporters: [otlp_http]}
