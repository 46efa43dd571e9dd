# Two replicas on your ClickHouse. Needs the Secret kube-audits-clickhouse, with the keys dsn and password.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - disruption-budget.yaml
patches:
  - target: {kind: Deployment, name: kube-audits}
    path: statefulset.yaml
    options:
      allowKindChange: true
  - patch: |
      $patch: delete
      apiVersion: v1
      kind: PersistentVolumeClaim
      metadata:
        name: kube-audits
        namespace: kube-audits
