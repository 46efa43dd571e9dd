{{/* Names do not depend on the release's: a cluster has one APIService for the group, and so one installation. */}}

{{- define "kube-audits.label" -}}
app.kubernetes.io/name: kube-audits
{{- end }}

{{- define "kube-audits.serviceName" -}}
kube-audits.{{ .Release.Namespace }}.svc
{{- end }}

{{- define "kube-audits.tlsSecret" -}}
{{ .Values.tls.existingSecret | default "kube-audits-tls" }}
{{- end }}

{{- define "kube-audits.sendersSecret" -}}
{{ .Values.existingSendersSecret | default "kube-audits-senders" }}
{{- end }}

{{- define "kube-audits.priorityClass" -}}
{{ .Values.priorityClassName | default "kube-audits" | quote }}
{{- end }}

{{- define "kube-audits.claim" -}}
accessModes: [ReadWriteOnce]
{{- with .Values.storage.className }}
storageClassName: {{ quote . }}
{{- end }}
resources:
  requests:
    storage: {{ .Values.storage.size | default (ternary "50Gi" "5Gi" (empty .Values.clickhouse.existingSecret)) }}
{{- end }}
