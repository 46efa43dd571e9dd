apiVersion: apps/v1
kind: Deployment
metadata:
  name: kube-audits
  namespace: kube-audits
spec:
  # A data folder serves one process at a time.
  replicas: 1
  strategy:
    type: Recreate
  selector:
    matchLabels:
      app.kubernetes.io/name: kube-audits
  template:
    metadata:
      labels:
        app.kubernetes.io/name: kube-audits
    spec:
      serviceAccountName: kube-audits
      priorityClassName: kube-audits
      terminationGracePeriodSeconds: 75
      enableServiceLinks: false
      nodeSelector:
        kubernetes.io/os: linux
        kubernetes.io/arch: amd64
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
          # No image is published: build the Dockerfile, and set yours with "images:" in an overlay.
          image: kube-audits:dev
          args:
            - serve
            - --secure-port=8443
            - --data-dir=/var/lib/kube-audits
            - --tls-cert-file=/etc/kube-audits/tls/tls.crt
            - --tls-private-key-file=/etc/kube-audits/tls/tls.key
            - --ingest-client-ca-file=/etc/kube-audits/tls/ca.crt
            - --ingest-token-file=/etc/kube-audits/senders/tokens
          ports:
            - name: https
              containerPort: 8443
          # No probe depends on ClickHouse.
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
          resources:
            requests:
              cpu: 500m
              memory: 1Gi
            limits:
              memory: 4Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: data, mountPath: /var/lib/kube-audits}
            - {name: tls, mountPath: /etc/kube-audits/tls, readOnly: true}
            - {name: senders, mountPath: /etc/kube-audits/senders, readOnly: true}
      volumes:
        - name: data
          persistentVolumeClaim:
            claimName: kube-audits
        - name: tls
          secret:
            secretName: kube-audits-tls
        - name: senders
          secret:
            secretName: kube-audits-senders
