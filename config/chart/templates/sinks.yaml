{{- with .Values.forward.sinks }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: kube-audits-sinks
  namespace: {{ quote $.Release.Namespace }}
  labels: { {{- include "kube-audits.label" $ -}} }
data:
  sinks.yaml: |
    {{- toYaml (dict "sinks" .) | nindent 4 }}
{{- end }}
