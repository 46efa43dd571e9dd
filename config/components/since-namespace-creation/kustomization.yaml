# Keeps the records of a deleted namespace from the readers of a new one of the same name.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - lister.yaml
patches:
  - target: {kind: Deployment|StatefulSet, name: kube-audits}
    patch: |
      - {op: add, path: /spec/template/spec/containers/0/args/-, value: --since-namespace-creation}
  # A query waits for this list, as it does for its reviews.
  - target: {kind: FlowSchema, name: kube-audits-reviews}
    patch: |
      - op: add
        path: /spec/rules/0/resourceRules/-
        value: {apiGroups: [""], resources: [namespaces], verbs: [list], clusterScope: true}
