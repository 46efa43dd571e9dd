apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: kube-audits:role-lister
  labels:
    app.kubernetes.io/name: kube-audits
rules:
  - apiGroups: [rbac.authorization.k8s.io]
    resources: [roles, rolebindings, clusterroles, clusterrolebindings]
    verbs: [list]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: kube-audits:role-lister
  labels:
    app.kubernetes.io/name: kube-audits
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: kube-audits:role-lister
subjects:
  - kind: ServiceAccount
    name: kube-audits
    namespace: kube-audits
