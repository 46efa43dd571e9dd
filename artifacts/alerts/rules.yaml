# Without the Prometheus Operator, this makes a plain rule file:  sed '1,/^spec:/d' rules.yaml
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: kube-audits
  namespace: kube-audits
spec:
  groups:
    - name: kube-audits
      rules:
        - alert: KubeAuditsDown
          expr: absent(up{job="kube-audits"} == 1)
          for: 1m
          labels: {severity: critical}
          annotations:
            summary: No replica of kube-audits answers.
            description: Webhooks drop their events after about 90 seconds, and no namespace of the host can be deleted.

        # Leave out the clusters that you only import, as in {cluster!~"eks-.*"}.
        - alert: KubeAuditsClusterSilent
          expr: time() - max by (cluster) (kube_audits_last_event_timestamp_seconds) > 900
          for: 1m
          labels: {severity: critical}
          annotations:
            summary: The cluster {{ $labels.cluster }} has sent no audit event for {{ $value | humanizeDuration }}.
            description: Look for webhook errors in the log of its kube-apiserver.

        - alert: KubeAuditsClickHouseDown
          expr: kube_audits_clickhouse_up == 0
          for: 5m
          labels: {severity: warning}
          annotations:
            summary: "{{ $labels.instance }} cannot use ClickHouse."
            description: Events go to the spool, and queries fail or lack them. The server's log gives the cause.

        - alert: KubeAuditsDataLost
          expr: kube_audits_clickhouse_lost == 1
          labels: {severity: critical}
          annotations:
            summary: "{{ $labels.instance }} finds that ClickHouse has lost records, or is another one."
            description: Restore the database or correct the DSN. The server's log says how to go on without those records.

        - alert: KubeAuditsDiskFilling
          expr: >-
            predict_linear(kube_audits_disk_free_bytes[1d], 4 * 86400) < 0
            and kube_audits_disk_free_bytes / kube_audits_disk_size_bytes < 0.4
          for: 1h
          labels: {severity: warning}
          annotations:
            summary: The disk {{ $labels.disk }} of {{ $labels.instance }} will be full within four days.
            description: Enlarge it, or set --routine-retention, --retention or --retention-size.

        - alert: KubeAuditsDiskNearlyFull
          expr: kube_audits_disk_free_bytes / kube_audits_disk_size_bytes < 0.1
          for: 5m
          labels: {severity: critical}
          annotations:
            summary: The disk {{ $labels.disk }} of {{ $labels.instance }} has {{ $value | humanizePercentage }} left.
            description: When ClickHouse's and the spool's disks are full, events are refused.

        - alert: KubeAuditsSpoolGrowing
          expr: kube_audits_spool_age_seconds > 300 and delta(kube_audits_spool_bytes[5m]) > 0
          for: 1m
          labels: {severity: warning}
          annotations:
            summary: The spool of {{ $labels.instance }} is growing.
            description: Its events are safe, but cannot be queried until ClickHouse takes them.

        - alert: KubeAuditsSpoolNearlyFull
          expr: kube_audits_spool_bytes / kube_audits_spool_limit_bytes > 0.75
          labels: {severity: critical}
          annotations:
            summary: The spool of {{ $labels.instance }} is {{ $value | humanizePercentage }} full.
            description: A full spool refuses events. Bring ClickHouse back, or raise --spool-limit.

        - alert: KubeAuditsSpoolDamaged
          expr: kube_audits_spool_damaged_files > 0
          labels: {severity: warning}
          annotations:
            summary: "{{ $labels.instance }} has set aside spool files that it could not read whole."
            description: Some events may be missing. Import the log files of that time, if you keep them.

        - alert: KubeAuditsJournalDamaged
          expr: kube_audits_journal_damaged_files > 0
          labels: {severity: warning}
          annotations:
            summary: "{{ $labels.instance }} has set aside journal files that it could not read whole."
            description: Some events may be missing. Import the log files of that time, if you keep them.

        - alert: KubeAuditsPostsRefused
          expr: sum by (code) (rate(kube_audits_ingest_requests_total{code!~"2.."}[2m])) > 0
          for: 5m
          labels: {severity: warning}
          annotations:
            summary: The receiver keeps answering {{ $labels.code }}.
            description: 401 and 403 are wrong credentials, 429 is overload, and 503 a full spool or disk.

        # A counter appears with its first count, which increase() does not see.
        - alert: KubeAuditsEventsRejected
          expr: >-
            increase(kube_audits_events_rejected_total[15m]) > 0
            or (kube_audits_events_rejected_total unless kube_audits_events_rejected_total offset 15m)
          labels: {severity: warning}
          annotations:
            summary: Events of {{ $labels.cluster }} were rejected as {{ $labels.reason }}.
            description: They are not stored. The server's log gives the reasons.

        - alert: KubeAuditsQueriesFailing
          expr: sum by (operation, reason) (rate(kube_audits_query_errors_total{reason!="unavailable"}[5m])) > 0
          for: 15m
          labels: {severity: warning}
          annotations:
            summary: "{{ $labels.operation }} keeps failing in ClickHouse: {{ $labels.reason }}."
            description: The server's log has ClickHouse's own messages.

        - alert: KubeAuditsConfigInvalid
          expr: kube_audits_config_file_valid == 0
          for: 5m
          labels: {severity: warning}
          annotations:
            summary: "{{ $labels.instance }} has refused an edit of its {{ $labels.flag }}."
            description: The last good content is in use, and a restart would fail. The server's log gives the error.

        - alert: KubeAuditsFindingsNotSent
          expr: increase(kube_audits_alert_failures_total[5m]) > 0
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: "{{ $labels.instance }} cannot send findings to Alertmanager."
            description: They are sent when it works again. The server's log gives the cause.

        - alert: KubeAuditsSealLate
          expr: >-
            time() - kube_audits_archive_sealed_timestamp_seconds > 3 * kube_audits_archive_seal_interval_seconds
            and kube_audits_archive_seal_interval_seconds > 0
          for: 2m
          labels: {severity: critical}
          annotations:
            summary: "{{ $labels.instance }} has seen no new seal for three intervals."
            description: New records are not protected, and retention waits for them. kubectl audits doctor gives the cause.

        - alert: KubeAuditsTrailChanged
          expr: kube_audits_archive_check_failed == 1
          labels: {severity: critical}
          annotations:
            summary: The records or the archive are not as they were sealed.
            description: kube-audits verify --kubeconfig names what was changed.

        - alert: KubeAuditsTrailUnchecked
          expr: >-
            time() - kube_audits_archive_checked_timestamp_seconds > 60 * kube_audits_archive_seal_interval_seconds
            and kube_audits_archive_seal_interval_seconds > 0
          for: 1h
          labels: {severity: warning}
          annotations:
            summary: "{{ $labels.instance }} is behind with checking the records against the archive."
            description: Its checks fail to run, or more arrives than they cover. Run kube-audits verify --kubeconfig.

        - alert: KubeAuditsSinkBehind
          expr: time() - kube_audits_forward_sent_timestamp_seconds > 600
          labels: {severity: warning}
          annotations:
            summary: The sink {{ $labels.sink }} is more than 10 minutes behind.
            description: It catches up when it works again. kubectl audits doctor gives the cause.

        - alert: KubeAuditsSinkRefusedRecords
          expr: increase(kube_audits_forward_records_total{result="refused"}[15m]) > 0
          labels: {severity: warning}
          annotations:
            summary: The sink {{ $labels.sink }} has refused records for good.
            description: They are not sent again. The server's log gives the reason.
