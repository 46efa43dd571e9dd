# spec.caBundle is set by config/credentials.sh or by cert-manager. Applying this again leaves it alone.
apiVersion: apiregistration.k8s.io/v1
kind: APIService
metadata:
  name: v1.kubeaudits.io
spec:
  group: kubeaudits.io
  version: v1
  groupPriorityMinimum: 100
  versionPriority: 100
  service:
    name: kube-audits
    namespace: kube-audits
    port: 443
