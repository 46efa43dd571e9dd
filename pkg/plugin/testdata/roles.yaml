kind: List
items:
  - {kind: ClusterRoleBinding, metadata: {name: ops}, roleRef: {kind: ClusterRole, name: ops}, subjects: [{kind: Group, name: ops}]}
  - kind: ClusterRoleBinding
    metadata: {name: basic, labels: {kubernetes.io/bootstrapping: rbac-defaults}}
    roleRef: {kind: ClusterRole, name: far}
    subjects: [{kind: Group, name: "system:authenticated"}]
  - {kind: RoleBinding, metadata: {name: own, namespace: a}, roleRef: {kind: Role, name: own}, subjects: [{kind: User, name: u}]}
  - {kind: RoleBinding, metadata: {name: others, namespace: a}, roleRef: {kind: Role, name: own}, subjects: [{kind: Group, name: u}]}
  - {kind: RoleBinding, metadata: {name: far, namespace: b}, roleRef: {kind: ClusterRole, name: far}, subjects: [{kind: User, name: u}]}
  - {kind: RoleBinding, metadata: {name: far, namespace: c}, roleRef: {kind: ClusterRole, name: far}, subjects: [{kind: User, name: u}]}
  - kind: ClusterRole
    metadata: {name: ops}
    rules:
      - {apiGroups: [""], resources: [nodes, nodes/proxy], verbs: [get, list]}
      - {nonResourceURLs: [/metrics], verbs: [get]}
  - {kind: ClusterRole, metadata: {name: far}, rules: [{apiGroups: [""], resources: [serviceaccounts], verbs: [list, impersonate]}]}
  - kind: Role
    metadata: {name: own, namespace: a}
    rules:
      - {apiGroups: [""], resources: [secrets], verbs: [list, create, update, delete]}
      - {apiGroups: [""], resources: [pods], verbs: [create]}
      - {apiGroups: [""], resources: [configmaps], resourceNames: [one, two], verbs: [get]}
      - {apiGroups: [apps], resources: ["*"], verbs: ["*"]}
      - {apiGroups: [rbac.authorization.k8s.io], resources: [roles], verbs: [escalate]}
