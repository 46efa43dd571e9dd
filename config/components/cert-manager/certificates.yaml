apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  name: self-signed
  namespace: kube-audits
spec:
  selfSigned: {}
---
# Senders keep a copy of this authority on their nodes, so it is long-lived and keeps its key.
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  name: kube-audits-ca
  namespace: kube-audits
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
  namespace: kube-audits
spec:
  ca:
    secretName: kube-audits-ca
---
# The server trusts this certificate's authority for senders too. If you change issuerRef to one that
# others can use, remove --ingest-client-ca-file or give it an authority of its own.
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  name: kube-audits
  namespace: kube-audits
spec:
  secretName: kube-audits-tls
  dnsNames: [kube-audits.kube-audits.svc]
  usages: [digital signature, server auth]
  privateKey: {algorithm: ECDSA, size: 256}
  issuerRef: {name: kube-audits}
