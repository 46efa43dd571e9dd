# /metrics is behind the host's RBAC. This account may get it and nothing else.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: kube-audits-metrics
  namespace: kube-audits
automountServiceAccountToken: false
---
apiVersion: v1
kind: Secret
metadata:
  name: kube-audits-metrics
  namespace: kube-audits
  annotations:
    kubernetes.io/service-account.name: kube-audits-metrics
type: kubernetes.io/service-account-token
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: kube-audits:metrics-reader
rules:
  - nonResourceURLs: [/metrics]
    verbs: [get]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: kube-audits:metrics-reader
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: kube-audits:metrics-reader
subjects:
  - kind: ServiceAccount
    name: kube-audits-metrics
    namespace: kube-audits
