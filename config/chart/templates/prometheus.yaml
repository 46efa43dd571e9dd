{{- if .Values.prometheus.enabled }}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: kube-audits-metrics
  namespace: {{ quote .Release.Namespace }}
automountServiceAccountToken: false
---
apiVersion: v1
kind: Secret
metadata:
  name: kube-audits-metrics
  namespace: {{ quote .Release.Namespace }}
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
    namespace: {{ quote .Release.Namespace }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: kube-audits
  namespace: {{ quote .Release.Namespace }}
  {{- with .Values.prometheus.labels }}
  labels: {{ toJson . }}
  {{- end }}
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: kube-audits
  endpoints:
    - port: https
      scheme: https
      interval: 30s
      honorLabels: true
      authorization:
        credentials: {name: kube-audits-metrics, key: token}
      tlsConfig:
        serverName: {{ include "kube-audits.serviceName" . }}
        ca:
          secret: {name: {{ include "kube-audits.tlsSecret" . | quote }}, key: ca.crt}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: kube-audits
  namespace: {{ quote .Release.Namespace }}
  {{- with .Values.prometheus.labels }}
  labels: {{ toJson . }}
  {{- end }}
spec:
  {{- (.Files.Get "alerts.yaml" | fromYaml).spec | toYaml | nindent 2 }}
{{- end }}
