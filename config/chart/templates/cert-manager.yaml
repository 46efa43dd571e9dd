{{- if .Values.tls.certManager }}
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  name: self-signed
  namespace: {{ quote .Release.Namespace }}
spec:
  selfSigned: {}
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  name: kube-audits-ca
  namespace: {{ quote .Release.Namespace }}
spec:
  isCA: true
  commonName: kube-audits-ca
  secretName: kube-audits-ca
  duration: 87600h
  privateKey: {algorithm: ECDSA, size: 256, rotationPolicy: Never}
  issuerRef: {name: self-signed}
---
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  name: kube-audits
  namespace: {{ quote .Release.Namespace }}
spec:
  ca:
    secretName: kube-audits-ca
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  name: kube-audits
  namespace: {{ quote .Release.Namespace }}
spec:
  secretName: kube-audits-tls
  dnsNames: {{ prepend .Values.tls.dnsNames (include "kube-audits.serviceName" .) | toJson }}
  {{- with .Values.tls.ipAddresses }}
  ipAddresses: {{ toJson . }}
  {{- end }}
  usages: [digital signature, server auth]
  privateKey: {algorithm: ECDSA, size: 256}
  issuerRef: {name: kube-audits}
{{- end }}
