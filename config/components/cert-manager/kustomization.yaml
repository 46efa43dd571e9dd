# cert-manager issues and renews the serving certificate, and keeps the APIService's caBundle.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - certificates.yaml
patches:
  - patch: |
      apiVersion: apiregistration.k8s.io/v1
      kind: APIService
      metadata:
        name: v1.kubeaudits.io
        annotations:
          cert-manager.io/inject-ca-from: kube-audits/kube-audits
