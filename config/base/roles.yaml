# Every record of every cluster. It is bound to nobody.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: kube-audits:auditor
rules:
  - apiGroups: [kubeaudits.io]
    resources: [kubernetes-audits, namespace-audits, audit-changes, namespace-audit-changes]
    verbs: [get, list, watch]
  - apiGroups: [kubeaudits.io]
    resources: [audit-summaries, namespace-audit-summaries, audit-findings, namespace-audit-findings, audit-traces, namespace-audit-traces,
      audit-checks, namespace-audit-checks]
    verbs: [get, list]
  - apiGroups: [kubeaudits.io]
    resources: [audit-rights, namespace-audit-rights]
    verbs: [list]
---
# With a RoleBinding, the host cluster's records of that namespace. Records show bodies, names and
# addresses that those with edit or view cannot otherwise see, so only admin includes it.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: kube-audits:namespace-reader
  labels:
    rbac.authorization.k8s.io/aggregate-to-admin: "true"
rules:
  - apiGroups: [kubeaudits.io]
    resources: [namespace-audits, namespace-audit-changes]
    verbs: [get, list, watch]
  - apiGroups: [kubeaudits.io]
    resources: [namespace-audit-summaries, namespace-audit-findings, namespace-audit-traces, namespace-audit-checks]
    verbs: [get, list]
  - apiGroups: [kubeaudits.io]
    resources: [namespace-audit-rights]
    verbs: [list]
---
# The console's static files. It reads records with its user's own rights.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: kube-audits:console
rules:
  - apiGroups: [kubeaudits.io]
    resources: [consoles/proxy]
    resourceNames: [main]
    verbs: [get]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: kube-audits:console
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: kube-audits:console
subjects:
  - apiGroup: rbac.authorization.k8s.io
    kind: Group
    name: system:authenticated
