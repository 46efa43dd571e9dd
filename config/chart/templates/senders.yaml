{{- if and .Values.existingSendersSecret .Values.senders }}
  {{- fail "senders and existingSendersSecret exclude each other" }}
{{- else if not .Values.existingSendersSecret }}
{{- $old := lookup "v1" "Secret" .Release.Namespace "kube-audits-senders" }}
{{- $host := dict (print .Values.clusterName "-apiserver") (list .Values.clusterName) }}
{{- $lines := "" }}
# Senders keep their tokens on their nodes, so this outlasts the release.
apiVersion: v1
kind: Secret
metadata:
  name: kube-audits-senders
  namespace: {{ quote .Release.Namespace }}
  labels: { {{- include "kube-audits.label" . -}} }
  annotations:
    helm.sh/resource-policy: keep
data:
  {{- range $name, $clusters := merge dict (.Values.senders | default dict) $host }}
  {{- $key := print $name ".token" }}
  {{- $token := dig "data" $key "" $old | b64dec | default (randAlphaNum 48) }}
  {{- $lines = printf "%s%s,%s,%s\n" $lines $token $name (join "," $clusters) }}
  {{ quote $key }}: {{ b64enc $token | quote }}
  {{- end }}
  tokens: {{ b64enc $lines | quote }}
{{- end }}
