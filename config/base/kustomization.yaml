# One replica, with the embedded ClickHouse on a volume. docs/installing.md has the steps.
#
# There is no "namespace:" here, and an overlay must not set one: it would move the RoleBinding that
# has to be in kube-system, and the certificate names the Service's namespace.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
labels:
  - pairs:
      app.kubernetes.io/name: kube-audits
resources:
  - namespace.yaml
  - delegation.yaml
  - flowschema.yaml
  - priority.yaml
  - roles.yaml
  - volume.yaml
  - deployment.yaml
  - service.yaml
  - apiservice.yaml
