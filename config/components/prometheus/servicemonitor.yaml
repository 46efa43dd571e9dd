apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: kube-audits
  namespace: kube-audits
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: kube-audits
  endpoints:
    - port: https
      scheme: https
      interval: 30s
      # The label "cluster" is the sender's, also where targets get a label of that name.
      honorLabels: true
      authorization:
        credentials: {name: kube-audits-metrics, key: token}
      tlsConfig:
        serverName: kube-audits.kube-audits.svc
        ca:
          secret: {name: kube-audits-tls, key: ca.crt}
