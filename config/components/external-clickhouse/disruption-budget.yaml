apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: kube-audits
  namespace: kube-audits
  labels:
    app.kubernetes.io/name: kube-audits
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: kube-audits
