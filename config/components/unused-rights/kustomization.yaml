# Lets the server list roles and bindings, to tell which rights were not used. It shows a caller only those that they may read.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - lister.yaml
