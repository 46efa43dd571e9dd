{{- $agent := .Values.agent | default dict }}
{{- if $agent.logFile }}
{{- /* Its own name, so that the Service does not select it. */}}
{{- $label := "app.kubernetes.io/name: kube-audits-agent" }}
{{- $logs := dir $agent.logFile }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: kube-audits-agent
  namespace: {{ quote .Release.Namespace }}
  labels: { {{- $label -}} }
data:
  kubeconfig: |
    apiVersion: v1
    kind: Config
    clusters:
      - name: kube-audits
        cluster: {server: "https://{{ include "kube-audits.serviceName" . }}", certificate-authority: /etc/kube-audits/ca.crt}
    users:
      - name: sender
        user: {tokenFile: /etc/kube-audits/token}
    contexts:
      - name: kube-audits
        context: {cluster: kube-audits, user: sender}
    current-context: kube-audits
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: kube-audits-agent
  namespace: {{ quote .Release.Namespace }}
  labels: { {{- $label -}} }
spec:
  selector:
    matchLabels: { {{- $label -}} }
  template:
    metadata:
      labels: { {{- $label -}} }
    spec:
      automountServiceAccountToken: false
      # It learns the Service's IP from these, and so works without cluster DNS.
      enableServiceLinks: true
      priorityClassName: {{ include "kube-audits.priorityClass" . }}
      {{- with $agent.nodeSelector }}
      nodeSelector: {{ toJson . }}
      {{- else }}
      # The label's value differs from one distribution to another.
      affinity:
        nodeAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            nodeSelectorTerms:
              - matchExpressions: [{key: node-role.kubernetes.io/control-plane, operator: Exists}]
      {{- end }}
      tolerations: [{operator: Exists}]
      {{- with .Values.imagePullSecrets }}
      imagePullSecrets:
        {{- range . }}
        - name: {{ quote . }}
        {{- end }}
      {{- end }}
      securityContext:
        # Only its owner may read kube-apiserver's log.
        runAsUser: 0
        runAsGroup: 0
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: agent
          image: {{ quote .Values.image }}
          args:
            - import
            - --follow
            - --kubeconfig=/etc/kube-audits/kubeconfig
            - --cluster={{ .Values.clusterName }}
            - --state-dir=/var/lib/kube-audits
            - {{ print "/host" $agent.logFile | quote }}
          resources: {{ $agent.resources | default (dict "requests" (dict "cpu" "20m" "memory" "64Mi") "limits" (dict "memory" "128Mi")) | toJson }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: logs, mountPath: {{ print "/host" $logs | quote }}, readOnly: true}
            - {name: state, mountPath: /var/lib/kube-audits}
            - {name: credentials, mountPath: /etc/kube-audits, readOnly: true}
      volumes:
        - {name: logs, hostPath: {path: {{ quote $logs }}, type: Directory}}
        - {name: state, hostPath: {path: {{ $agent.stateDir | default "/var/lib/kube-audits-agent" | quote }}, type: DirectoryOrCreate}}
        # Neither the server's key, nor the tokens of other senders.
        - name: credentials
          projected:
            sources:
              - configMap: {name: kube-audits-agent}
              - secret: {name: {{ include "kube-audits.tlsSecret" . | quote }}, items: [{key: ca.crt, path: ca.crt}]}
              - secret: {name: {{ include "kube-audits.sendersSecret" . | quote }}, items: [{key: "{{ .Values.clusterName }}-apiserver.token", path: token}]}
{{- end }}
