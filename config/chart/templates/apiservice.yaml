{{- /* The certificate is made here because the APIService needs the same authority, and each call of genCA makes another. */ -}}
{{- $label := include "kube-audits.label" . -}}
{{- $tls := .Values.tls -}}
{{- $caBundle := "" -}}

{{- if and $tls.certManager $tls.existingSecret }}
  {{- fail "tls.certManager and tls.existingSecret exclude each other" }}

{{- else if $tls.existingSecret }}
  {{- $caBundle = b64enc $tls.existingAuthority | default (lookup "v1" "Secret" .Release.Namespace $tls.existingSecret | dig "data" "ca.crt" "") }}
  {{- if not $caBundle }}
    {{- fail (printf "found no ca.crt in the Secret %s; create it first, or set tls.existingAuthority" $tls.existingSecret) }}
  {{- end }}

{{- else if not $tls.certManager }}
  {{- $ca := dict }}
  {{- with (lookup "v1" "Secret" .Release.Namespace "kube-audits-ca").data }}
    {{- $ca = buildCustomCert (get . "tls.crt") (get . "tls.key") }}
  {{- else }}
    {{- $ca = genCAWithKey "kube-audits-ca" 3650 (genPrivateKey "ecdsa") }}
  {{- end }}
  {{- $caBundle = b64enc $ca.Cert }}

  {{- $dnsNames := prepend $tls.dnsNames (include "kube-audits.serviceName" .) }}
  {{- $names := concat $dnsNames $tls.ipAddresses | join "," }}
  {{- $old := lookup "v1" "Secret" .Release.Namespace "kube-audits-tls" }}
  {{- $serving := $old.data }}
  {{- if or (ne $caBundle (dig "data" "ca.crt" "" $old)) (ne $names (dig "metadata" "annotations" "kubeaudits.io/names" "" $old)) }}
    {{- $new := genSignedCertWithKey "kube-audits" $tls.ipAddresses $dnsNames 3650 $ca (genPrivateKey "ecdsa") }}
    {{- $serving = dict "tls.crt" (b64enc $new.Cert) "tls.key" (b64enc $new.Key) "ca.crt" $caBundle }}
  {{- end }}
# Senders keep a copy of this authority on their nodes, so it outlasts the release. The pod does not get its key.
apiVersion: v1
kind: Secret
metadata:
  name: kube-audits-ca
  namespace: {{ quote .Release.Namespace }}
  labels: { {{- $label -}} }
  annotations:
    helm.sh/resource-policy: keep
type: kubernetes.io/tls
data:
  tls.crt: {{ $caBundle }}
  tls.key: {{ b64enc $ca.Key }}
---
apiVersion: v1
kind: Secret
metadata:
  name: kube-audits-tls
  namespace: {{ quote .Release.Namespace }}
  labels: { {{- $label -}} }
  annotations:
    kubeaudits.io/names: {{ quote $names }}
type: kubernetes.io/tls
data: {{ toJson $serving }}
{{- end }}
---
apiVersion: apiregistration.k8s.io/v1
kind: APIService
metadata:
  name: v1.kubeaudits.io
  labels: { {{- $label -}} }
  {{- if $tls.certManager }}
  annotations:
    cert-manager.io/inject-ca-from: {{ .Release.Namespace }}/kube-audits
  {{- end }}
spec:
  group: kubeaudits.io
  version: v1
  groupPriorityMinimum: 100
  versionPriority: 100
  {{- with $caBundle }}
  caBundle: {{ . }}
  {{- end }}
  service:
    name: kube-audits
    namespace: {{ quote .Release.Namespace }}
    port: 443
