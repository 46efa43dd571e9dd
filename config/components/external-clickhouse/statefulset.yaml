# The spool holds events that were acknowledged, so each replica needs a volume that outlasts its pod.
# That takes a StatefulSet.
- {op: replace, path: /kind, value: StatefulSet}
- {op: remove, path: /spec/strategy}
- {op: replace, path: /spec/replicas, value: 2}
- {op: add, path: /spec/serviceName, value: kube-audits}
- {op: add, path: /spec/podManagementPolicy, value: Parallel}
- op: add
  path: /spec/volumeClaimTemplates
  value:
    - metadata:
        name: data
        labels:
          app.kubernetes.io/name: kube-audits
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 5Gi
- {op: test, path: /spec/template/spec/volumes/0/name, value: data}
- op: replace
  path: /spec/template/spec/volumes/0
  value:
    name: clickhouse
    secret:
      secretName: kube-audits-clickhouse
- op: add
  path: /spec/template/spec/topologySpreadConstraints
  value:
    - maxSkew: 1
      topologyKey: kubernetes.io/hostname
      whenUnsatisfiable: ScheduleAnyway
      labelSelector:
        matchLabels:
          app.kubernetes.io/name: kube-audits
- op: add
  path: /spec/template/spec/containers/0/volumeMounts/-
  value: {name: clickhouse, mountPath: /etc/kube-audits/clickhouse, readOnly: true}
- op: add
  path: /spec/template/spec/containers/0/env
  value:
    - name: CLICKHOUSE_DSN
      valueFrom:
        secretKeyRef: {name: kube-audits-clickhouse, key: dsn}
- {op: add, path: /spec/template/spec/containers/0/args/-, value: --clickhouse-password-file=/etc/kube-audits/clickhouse/password}
- {op: add, path: /spec/template/spec/containers/0/args/-, value: --spool-limit=4Gi}
- {op: add, path: /spec/template/spec/containers/0/args/-, value: --shutdown-delay-duration=10s}
- op: replace
  path: /spec/template/spec/containers/0/resources
  value:
    requests: {cpu: 200m, memory: 256Mi}
    limits: {memory: 2Gi}
