kind: Role
metadata: {name: editor, namespace: team}
rules: [{apiGroups: [""], resources: [configmaps], verbs: [create, update, delete]}]
---
kind: RoleBinding
metadata: {name: editor, namespace: team}
roleRef: {kind: Role, name: editor}
subjects: [{kind: User, name: dana}]
