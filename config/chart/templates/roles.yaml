apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: kube-audits:auditor
  labels: { {{- include "kube-audits.label" . -}} }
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
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: kube-audits:namespace-reader
  labels:
    {{ include "kube-audits.label" . }}
    {{- if .Values.aggregateToAdmin }}
    rbac.authorization.k8s.io/aggregate-to-admin: "true"
    {{- end }}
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
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: kube-audits:console
  labels: { {{- include "kube-audits.label" . -}} }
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
  labels: { {{- include "kube-audits.label" . -}} }
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: kube-audits:console
subjects:
  - apiGroup: rbac.authorization.k8s.io
    kind: Group
    name: system:authenticated
