{{- $label := include "kube-audits.label" . -}}
# Senders know its address, so it outlasts the release.
apiVersion: v1
kind: Service
metadata:
  name: kube-audits
  namespace: {{ quote .Release.Namespace }}
  labels: { {{- $label -}} }
  annotations: {{ merge (dict) (.Values.service.annotations | default dict) (dict "helm.sh/resource-policy" "keep") | toJson }}
spec:
  {{- if ne .Values.service.type "ClusterIP" }}
  type: {{ .Values.service.type }}
  {{- end }}
  {{- with .Values.service.clusterIP }}
  clusterIP: {{ quote . }}
  {{- end }}
  selector: { {{- $label -}} }
  ports:
    - name: https
      port: 443
      targetPort: https
{{- with .Values.ingress }}
{{- if .host }}
---
# Queries stay behind kube-apiserver, where they are audited themselves.
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: kube-audits
  namespace: {{ quote $.Release.Namespace }}
  labels: { {{- $label -}} }
  annotations: {{ toJson .annotations }}
spec:
  {{- with .className }}
  ingressClassName: {{ quote . }}
  {{- end }}
  tls:
    - hosts: [{{ quote .host }}]
      {{- with .tlsSecret }}
      secretName: {{ quote . }}
      {{- end }}
  rules:
    - host: {{ quote .host }}
      http:
        paths:
          - path: /ingest/
            pathType: Prefix
            backend:
              service: {name: kube-audits, port: {name: https}}
{{- end }}
{{- end }}
