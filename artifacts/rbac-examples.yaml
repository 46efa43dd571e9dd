# Examples to copy from. docs/access.md says what each lets its subjects see.

# The security team reads everything.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: security-audits
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: kube-audits:auditor
subjects:
  - apiGroup: rbac.authorization.k8s.io
    kind: Group
    name: security@example.com
---
# A team reads the trail of one namespace, without being its admin.
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: team-audits
  namespace: default
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: kube-audits:namespace-reader
subjects:
  - apiGroup: rbac.authorization.k8s.io
    kind: Group
    name: team@example.com
---
# A dashboard gets counts and no records. It still learns names and addresses, by grouping on them.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: audit-counts
rules:
  - apiGroups: [kubeaudits.io]
    resources: [audit-summaries]
    verbs: [list]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: audit-counts
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: audit-counts
subjects:
  - kind: ServiceAccount
    name: dashboard
    namespace: monitoring
