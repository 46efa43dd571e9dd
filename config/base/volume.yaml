# The records and the spool.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: kube-audits
  namespace: kube-audits
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 50Gi
