{{/* The pod of config/base and its components. A test keeps the two the same. */}}
{{- define "kube-audits.pod" -}}
{{- $external := .Values.clickhouse.existingSecret -}}
{{- $hasFiles := or .Values.findings .Values.views -}}
{{- $archive := .Values.archive | default dict -}}
{{- $forward := .Values.forward | default dict -}}
serviceAccountName: kube-audits
priorityClassName: {{ include "kube-audits.priorityClass" . }}
terminationGracePeriodSeconds: 75
enableServiceLinks: false
nodeSelector: {{ toJson .Values.nodeSelector }}
{{- with .Values.tolerations }}
tolerations: {{ toJson . }}
{{- end }}
{{- with .Values.imagePullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ quote . }}
  {{- end }}
{{- end }}
{{- if $external }}
topologySpreadConstraints:
  - maxSkew: 1
    topologyKey: kubernetes.io/hostname
    whenUnsatisfiable: ScheduleAnyway
    labelSelector:
      matchLabels: { {{- include "kube-audits.label" . -}} }
{{- end }}
securityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile:
    type: RuntimeDefault
containers:
  - name: kube-audits
    image: {{ quote .Values.image }}
    args:
      {{- include "kube-audits.args" . | nindent 6 }}
    {{- if or $external .Values.alertmanager.existingSecret }}
    env:
      {{- with $external }}
      - name: CLICKHOUSE_DSN
        valueFrom:
          secretKeyRef: {name: {{ quote . }}, key: dsn}
      {{- end }}
      {{- with .Values.alertmanager.existingSecret }}
      - name: ALERTMANAGER_URL
        valueFrom:
          secretKeyRef: {name: {{ quote . }}, key: url}
      {{- end }}
    {{- end }}
    {{- with $archive.credentialsSecret }}
    envFrom:
      - secretRef: {name: {{ quote . }}}
    {{- end }}
    ports:
      - name: https
        containerPort: 8443
    startupProbe:
      httpGet: {path: /livez, port: https, scheme: HTTPS}
      periodSeconds: 2
      timeoutSeconds: 2
      failureThreshold: 300
    livenessProbe:
      httpGet: {path: /livez, port: https, scheme: HTTPS}
      timeoutSeconds: 5
      failureThreshold: 6
    readinessProbe:
      httpGet: {path: /readyz, port: https, scheme: HTTPS}
      periodSeconds: 5
      timeoutSeconds: 5
    {{- if .Values.resources }}
    resources: {{ toJson .Values.resources }}
    {{- else if $external }}
    resources: {requests: {cpu: 200m, memory: 256Mi}, limits: {memory: 2Gi}}
    {{- else }}
    resources: {requests: {cpu: 500m, memory: 1Gi}, limits: {memory: 4Gi}}
    {{- end }}
    securityContext:
      allowPrivilegeEscalation: false
      readOnlyRootFilesystem: true
      capabilities:
        drop: [ALL]
    volumeMounts:
      - {name: data, mountPath: /var/lib/kube-audits}
      - {name: tls, mountPath: /etc/kube-audits/tls, readOnly: true}
      - {name: senders, mountPath: /etc/kube-audits/senders, readOnly: true}
      {{- if $external }}
      - {name: clickhouse, mountPath: /etc/kube-audits/clickhouse, readOnly: true}
      {{- end }}
      {{- if $hasFiles }}
      - {name: files, mountPath: /etc/kube-audits/files, readOnly: true}
      {{- end }}
      {{- if $archive.url }}
      - {name: seal, mountPath: /etc/kube-audits/seal, readOnly: true}
      {{- end }}
      {{- if $archive.existingClaim }}
      - {name: archive, mountPath: /archive}
      {{- end }}
      {{- if $forward.sinks }}
      - {name: sinks, mountPath: /etc/kube-audits/sinks, readOnly: true}
      {{- end }}
volumes:
  {{- if $external }}
  - {name: clickhouse, secret: {secretName: {{ quote $external }}}}
  {{- else }}
  - {name: data, persistentVolumeClaim: {claimName: kube-audits}}
  {{- end }}
  - {name: tls, secret: {secretName: {{ include "kube-audits.tlsSecret" . | quote }}}}
  - {name: senders, secret: {secretName: {{ include "kube-audits.sendersSecret" . | quote }}}}
  {{- if $hasFiles }}
  - {name: files, configMap: {name: kube-audits}}
  {{- end }}
  {{- if $archive.url }}
  - {name: seal, secret: {secretName: {{ required "archive.url needs archive.keySecret" $archive.keySecret | quote }}}}
  {{- end }}
  {{- with $archive.existingClaim }}
  - {name: archive, persistentVolumeClaim: {claimName: {{ quote . }}}}
  {{- end }}
  {{- if $forward.sinks }}
  - name: sinks
    projected:
      sources:
        - configMap: {name: kube-audits-sinks}
        {{- with $forward.existingSecret }}
        - secret: {name: {{ quote . }}}
        {{- end }}
  {{- end }}
{{- end }}

{{- define "kube-audits.args" -}}
- serve
- --secure-port=8443
- --data-dir=/var/lib/kube-audits
- --tls-cert-file=/etc/kube-audits/tls/tls.crt
- --tls-private-key-file=/etc/kube-audits/tls/tls.key
{{- if or (not .Values.tls.existingSecret) .Values.tls.trustExistingAuthority }}
- --ingest-client-ca-file=/etc/kube-audits/tls/ca.crt
{{- end }}
- --ingest-token-file=/etc/kube-audits/senders/tokens
{{- if .Values.clickhouse.existingSecret }}
- --clickhouse-password-file=/etc/kube-audits/clickhouse/password
- --spool-limit=4Gi
- --shutdown-delay-duration=10s
{{- end }}
{{- if .Values.sinceNamespaceCreation }}
- --since-namespace-creation
{{- end }}
{{- if ne .Values.clusterName "global" }}
- --cluster-name={{ .Values.clusterName }}
{{- end }}
{{- with .Values.retention.all }}
- --retention={{ . }}
{{- end }}
{{- with .Values.retention.routine }}
- --routine-retention={{ . }}
{{- end }}
{{- with .Values.retention.size }}
- --retention-size={{ . }}
{{- end }}
{{- if or .Values.findings .Values.views }}
- --rules-file=/etc/kube-audits/files/rules.yaml
- --views-file=/etc/kube-audits/files/views.yaml
{{- end }}
{{- if (.Values.archive).url }}
- {{ print "--archive=" .Values.archive.url | quote }}
- --seal-key-file=/etc/kube-audits/seal/seal.key
{{- with .Values.archive.interval }}
- --seal-interval={{ . }}
{{- end }}
{{- if .Values.archive.existing }}
- --seal-existing
{{- end }}
{{- with .Values.archive.retention }}
- --archive-retention={{ . }}
{{- end }}
{{- with .Values.archive.routineRetention }}
- --archive-routine-retention={{ . }}
{{- end }}
{{- end }}
{{- if (.Values.forward).sinks }}
- --forward-file=/etc/kube-audits/sinks/sinks.yaml
{{- end }}
{{- range .Values.alertmanager.urls }}
- {{ print "--alertmanager-url=" . | quote }}
{{- end }}
{{- if .Values.alertmanager.existingSecret }}
- --alertmanager-url=$(ALERTMANAGER_URL)
{{- end }}
{{- if ne (empty .Values.pubsub.accounts) (empty .Values.pubsub.audiences) }}
  {{- fail "pubsub.accounts and pubsub.audiences need each other" }}
{{- end }}
{{- range $account, $clusters := .Values.pubsub.accounts }}
- {{ print "--ingest-pubsub-account=" $account "=" (join "," $clusters) | quote }}
{{- end }}
{{- range .Values.pubsub.audiences }}
- {{ print "--ingest-pubsub-audience=" . | quote }}
{{- end }}
{{- range .Values.extraArgs }}
- {{ quote . }}
{{- end }}
{{- end }}
