# Roles and bindings. A grant is as severe as what its role allows, and where.
rules:
  - name: cluster-admin-granted
    severity: critical
    technique: T1098.006
    description: Someone was bound to cluster-admin, or a role like it, for the whole cluster, and can now do anything in it.
    filter: objectRef.resource == "clusterrolebindings" && verb in ["create", "update", "patch"]
    when: rights(role).everything.size() > 0
    gains: grants(object)
    message: '"may do anything in the whole cluster"'
  - name: powerful-role-granted
    severity: high
    technique: T1098.006
    description: Someone was given rights for the whole cluster, or for kube-system, that are a step from cluster-admin.
    filter: >-
      verb in ["create", "update", "patch"]
      && (objectRef.resource == "clusterrolebindings" || objectRef.resource == "rolebindings" && objectRef.namespace == "kube-system")
    when: >-
      (request.namespace != "" || rights(role).everything.size() == 0) && (["wildcard", "escalating", "sensitive", "deploying"].exists(kind, rights(role)[kind].size() > 0)
      || request.namespace == "" && object.roleRef.name.startsWith("system:controller:"))
    gains: grants(object)
    message: &may >-
      (rights(role).everything.size() > 0 ? rights(role).everything : rights(role).escalating + rights(role).sensitive + rights(role).deploying)
      .map(right, "may " + right + " in " + (request.namespace == "" ? "the whole cluster" : request.namespace))
  - name: sensitive-role-granted
    severity: medium
    technique: T1098.006
    description: Someone was given rights in a namespace with which they can take its Secrets, its pods or further rights.
    filter: &in-namespace objectRef.resource == "rolebindings" && objectRef.namespace != "kube-system" && verb in ["create", "update", "patch"]
    when: >-
      !(object.roleRef.kind == "ClusterRole" && object.roleRef.name in ["admin", "edit"])
      && ["wildcard", "escalating", "sensitive"].exists(kind, rights(role)[kind].size() > 0)
    gains: grants(object)
    message: *may
  - name: namespace-granted
    severity: low
    technique: T1098.006
    description: Someone was given admin or edit in a namespace, as a team is given its own. That includes its Secrets.
    filter: *in-namespace
    when: object.roleRef.kind == "ClusterRole" && object.roleRef.name in ["admin", "edit"]
    gains: grants(object)
  - name: unknown-role-granted
    severity: low
    technique: T1098.006
    description: Someone was bound for the whole cluster to a role whose rules are not in the log.
    filter: objectRef.resource == "clusterrolebindings" && verb in ["create", "update", "patch"]
    when: role == null
    gains: grants(object)
  - name: anonymous-granted
    severity: critical
    technique: T1098.006
    description: A role was bound to unauthenticated callers, so anyone who can reach the API server has it.
    filter: objectRef.resource in ["rolebindings", "clusterrolebindings"] && verb in ["create", "update", "patch"]
    gains: grants(object, ["system:anonymous", "system:unauthenticated"])
    message: *may
  - name: everyone-granted
    severity: high
    technique: T1098.006
    description: A role was bound to every user or every service account, so any stolen token has it.
    filter: objectRef.resource in ["rolebindings", "clusterrolebindings"] && verb in ["create", "update", "patch"]
    when: request.namespace == "" || ["wildcard", "escalating", "sensitive", "deploying"].exists(kind, rights(role)[kind].size() > 0)
    gains: grants(object, ["system:authenticated", "system:serviceaccounts"])
    message: *may
  - name: wildcard-role
    severity: high
    technique: T1098.006
    description: A role was given every resource of the core API group or of all groups, which includes Secrets.
    filter: &roles objectRef.resource in ["roles", "clusterroles"] && verb in ["create", "update", "patch"]
    gains: rights(object).wildcard.map(right, "lets its holders " + right)
  - name: escalating-role
    severity: high
    technique: T1098.006
    description: A role was given escalate, bind or impersonate, with which its holders can take rights that they were not given.
    filter: *roles
    when: rights(object).everything.size() == 0
    gains: rights(object).escalating.map(right, "lets its holders " + right)
  - name: sensitive-role
    severity: medium
    technique: T1098.006
    description: A role was given a way to others' credentials, such as Secrets, tokens, exec or the kubelet.
    filter: *roles
    when: rights(object).everything.size() == 0 || has(object.metadata.labels)
    gains: rights(object).sensitive.map(right, "lets its holders " + right)
  - name: admin-impersonated
    severity: high
    technique: T1134
    description: Someone acted as system:masters, which no rule of RBAC limits, or under a name of the control plane.
    filter: >-
      impersonatedUser.username != "" && (impersonatedUser.groups.exists(g, g in ["system:masters", "kubeadm:cluster-admins", "system:nodes"])
      || impersonatedUser.username.matches("^(system:(admin|apiserver|kube-.*|node:.*|serviceaccount:kube-system:.*)|kubernetes-(super-)?admin)$"))
    threshold: {count: 1, within: 1s}
    message: '"acted as " + request.userInfo.username + " in the groups " + request.userInfo.groups.join(", ")'
  - name: impersonation-refused
    severity: medium
    technique: T1134
    description: Someone tried to act as another user, and may not.
    filter: responseStatus.code == 403 && responseStatus.message.contains("cannot impersonate")
    threshold: {count: 1, within: 1s}
    message: request.status

exceptions:
  - rule: [wildcard-role, escalating-role, sensitive-role]
    actor: controller
    when: object.aggregationRule.clusterRoleSelectors.size() > 0 || request.verb == "patch" && request.body.all(key, key in ["apiVersion", "kind", "metadata", "rules"]) && request.parameters.fieldManager == ["clusterrole-aggregation-controller"]
  - {rule: [wildcard-role, escalating-role, sensitive-role, admin-impersonated], actor: provider}
  # A provider binds roles to its own parts, and to nobody else.
  - rule: [cluster-admin-granted, powerful-role-granted, sensitive-role-granted, namespace-granted, unknown-role-granted]
    actor: provider
    when: >-
      subjects(object).all(name, name.matches("^(eks:|aks|system:serviceaccount:(kube|gke|gmp|amazon|aws|aks|azure|openshift|calico|tigera|gatekeeper|app-routing)[-:])")
      || name.matches("^system:[^:]*$|^system:(node|bootstrappers):") && !name.matches("^system:(anonymous|(un)?authenticated|serviceaccounts)$")
      || name in [string(request.userInfo.username), "kube-apiserver", "kubelet", "nodeclient", "hcpService", "masterclient", "clusterAdmin", "clusterUser"])
  # Our own manifests let everyone load the console's page, which holds no records.
  - rule: [everyone-granted, unknown-role-granted]
    when: object.roleRef.name == "kube-audits:console" && (role == null || role.rules.all(r, r.apiGroups == ["kubeaudits.io"] && r.resources == ["consoles/proxy"]))
