apiVersion: v1
kind: ServiceAccount
metadata:
  name: kube-audits
  labels: { {{- include "kube-audits.label" . -}} }
  namespace: {{ quote .Release.Namespace }}
  {{- with (.Values.serviceAccount).annotations }}
  annotations: {{ toJson . }}
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: kube-audits:auth-delegator
  labels: { {{- include "kube-audits.label" . -}} }
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: system:auth-delegator
subjects:
  - kind: ServiceAccount
    name: kube-audits
    namespace: {{ quote .Release.Namespace }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: kube-audits:authentication-reader
  labels: { {{- include "kube-audits.label" . -}} }
  namespace: kube-system
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: extension-apiserver-authentication-reader
subjects:
  - kind: ServiceAccount
    name: kube-audits
    namespace: {{ quote .Release.Namespace }}
---
apiVersion: flowcontrol.apiserver.k8s.io/v1
kind: FlowSchema
metadata:
  name: kube-audits-reviews
  labels: { {{- include "kube-audits.label" . -}} }
spec:
  matchingPrecedence: 1000
  priorityLevelConfiguration:
    name: workload-high
  distinguisherMethod:
    type: ByUser
  rules:
    - subjects:
        - kind: ServiceAccount
          serviceAccount:
            name: kube-audits
            namespace: {{ quote .Release.Namespace }}
      resourceRules:
        - apiGroups: [authentication.k8s.io, authorization.k8s.io]
          resources: [tokenreviews, subjectaccessreviews]
          verbs: [create]
          clusterScope: true
        {{- if .Values.sinceNamespaceCreation }}
        - apiGroups: [""]
          resources: [namespaces]
          verbs: [list]
          clusterScope: true
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: kube-audits:namespace-lister
  labels: { {{- include "kube-audits.label" . -}} }
rules:
  - apiGroups: [""]
    resources: [namespaces]
    verbs: [list]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: kube-audits:namespace-lister
  labels: { {{- include "kube-audits.label" . -}} }
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: kube-audits:namespace-lister
subjects:
  - kind: ServiceAccount
    name: kube-audits
    namespace: {{ quote .Release.Namespace }}
{{- end }}
{{- if .Values.unusedRights }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: kube-audits:role-lister
  labels: { {{- include "kube-audits.label" . -}} }
rules:
  - apiGroups: [rbac.authorization.k8s.io]
    resources: [roles, rolebindings, clusterroles, clusterrolebindings]
    verbs: [list]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: kube-audits:role-lister
  labels: { {{- include "kube-audits.label" . -}} }
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: kube-audits:role-lister
subjects:
  - kind: ServiceAccount
    name: kube-audits
    namespace: {{ quote .Release.Namespace }}
{{- end }}
