{{- $label := include "kube-audits.label" . -}}
{{- $external := .Values.clickhouse.existingSecret -}}
apiVersion: apps/v1
kind: {{ if $external }}StatefulSet{{ else }}Deployment{{ end }}
metadata:
  name: kube-audits
  namespace: {{ quote .Release.Namespace }}
  labels: { {{- $label -}} }
spec:
  {{- if $external }}
  replicas: {{ .Values.clickhouse.replicas }}
  serviceName: kube-audits
  podManagementPolicy: Parallel
  volumeClaimTemplates:
    - metadata:
        name: data
        labels: { {{- $label -}} }
      spec:
        {{- include "kube-audits.claim" . | nindent 8 }}
  {{- else }}
  replicas: 1
  strategy:
    type: Recreate
  {{- end }}
  selector:
    matchLabels: { {{- $label -}} }
  template:
    metadata:
      labels: { {{- $label -}} }
      {{- with (.Values.forward).sinks }}
      annotations: {checksum/sinks: {{ toJson . | sha256sum | quote }}}
      {{- end }}
    spec:
      {{- include "kube-audits.pod" . | nindent 6 }}
---
{{- if $external }}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: kube-audits
  namespace: {{ quote .Release.Namespace }}
  labels: { {{- $label -}} }
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: { {{- $label -}} }
{{- else }}
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: kube-audits
  namespace: {{ quote .Release.Namespace }}
  labels: { {{- $label -}} }
  annotations:
    helm.sh/resource-policy: keep
spec:
  {{- include "kube-audits.claim" . | nindent 2 }}
{{- end }}
{{- if or .Values.findings .Values.views }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: kube-audits
  namespace: {{ quote .Release.Namespace }}
  labels: { {{- $label -}} }
data:
  rules.yaml: |
    {{- toYaml (.Values.findings | default dict) | nindent 4 }}
  views.yaml: |
    {{- toYaml (dict "views" .Values.views) | nindent 4 }}
{{- end }}
