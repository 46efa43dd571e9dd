apiVersion: v1
kind: Service
metadata:
  name: kube-audits
  namespace: kube-audits
spec:
  selector:
    app.kubernetes.io/name: kube-audits
  ports:
    - name: https
      port: 443
      targetPort: https
