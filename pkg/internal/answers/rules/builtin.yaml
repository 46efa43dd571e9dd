# The built-in rules, in the form of --rules-file. Each filter starts with the resource, verb or code,
# which lets the store pass over most records without reading their bodies.
rules:
  # Workloads. They look at what was asked for, so a patch that only labels a privileged pod is no finding.
  - name: privileged-workload
    severity: high
    technique: T1611
    description: A workload was given a privileged container, which has all the powers of root on its node.
    filter: >-
      objectRef.resource in ["pods", "deployments", "daemonsets", "statefulsets", "replicasets", "replicationcontrollers", "jobs", "cronjobs"]
      && verb in ["create", "update", "patch"] && objectRef.subresource in ["", "ephemeralcontainers"]
      && (requestObject.sets("privileged", true) || requestObject.sets("hostProcess", true))
  - name: host-path-workload
    severity: high
    technique: T1611
    description: A workload was given a folder of its node, through which it may reach the kubelet's credentials or other pods' data.
    filter: >-
      objectRef.resource in ["pods", "deployments", "daemonsets", "statefulsets", "replicasets", "replicationcontrollers", "jobs", "cronjobs"]
      && verb in ["create", "update", "patch"] && objectRef.subresource == "" && requestObject.sets("hostPath")
  - name: host-namespace-workload
    severity: high
    technique: T1611
    description: A workload was put in its node's network, process or IPC namespace, where it sees what other pods do.
    filter: >-
      objectRef.resource in ["pods", "deployments", "daemonsets", "statefulsets", "replicasets", "replicationcontrollers", "jobs", "cronjobs"]
      && verb in ["create", "update", "patch"] && objectRef.subresource == ""
      && (requestObject.sets("hostNetwork", true) || requestObject.sets("hostPID", true) || requestObject.sets("hostIPC", true))
  - name: dangerous-capability
    severity: high
    technique: T1611
    description: A container was given a Linux capability that is enough to break out of it.
    filter: >-
      objectRef.resource in ["pods", "deployments", "daemonsets", "statefulsets", "replicasets", "replicationcontrollers", "jobs", "cronjobs"]
      && verb in ["create", "update", "patch"] && objectRef.subresource in ["", "ephemeralcontainers"]
      && requestObject.sets("add", ["ALL", "SYS_ADMIN", "SYS_MODULE", "SYS_RAWIO", "DAC_READ_SEARCH", "CAP_SYS_ADMIN", "CAP_SYS_MODULE"])
  - name: host-path-volume
    severity: medium
    technique: T1611
    description: A PersistentVolume was made from a folder of a node, which lets a pod mount it past Pod Security.
    filter: objectRef.resource == "persistentvolumes" && verb in ["create", "update", "patch"] && responseStatus.code != 200 && requestObject.sets("hostPath")
  - name: pod-security-lifted
    severity: medium
    technique: T1685
    description: A namespace was set to admit privileged pods, or lost the label that kept them out.
    filter: >-
      objectRef.resource == "namespaces" && verb in ["create", "update", "patch"] && objectRef.subresource == ""
      && (requestObject.metadata.labels["pod-security.kubernetes.io/enforce"] in ["privileged", null]
      || requestObject.exists(o, o.path.endsWith("pod-security.kubernetes.io~1enforce") && (o.op == "remove" || o.value == "privileged")))

  # Rights. A patch to a binding has no roleRef, so that is read from the response.
  - name: cluster-admin-granted
    severity: critical
    technique: T1098.006
    description: Someone was bound to cluster-admin for the whole cluster, and can now do anything in it.
    filter: >-
      objectRef.resource == "clusterrolebindings" && verb in ["create", "update", "patch"]
      && (requestObject.sets("subjects") || requestObject.sets("name"))
      && (requestObject.roleRef.name == "cluster-admin" || responseObject.roleRef.name == "cluster-admin")
  - name: powerful-role-granted
    severity: high
    technique: T1098.006
    description: Someone was bound to admin, edit or a controller's role for the whole cluster, which is a step from cluster-admin.
    filter: >-
      objectRef.resource == "clusterrolebindings" && verb in ["create", "update", "patch"]
      && (requestObject.sets("subjects") || requestObject.sets("name"))
      && (requestObject.roleRef.name.matches("^(admin|edit|system:kube-controller-manager|system:controller:.*)$")
      || responseObject.roleRef.name.matches("^(admin|edit|system:kube-controller-manager|system:controller:.*)$"))
  - name: anonymous-granted
    severity: critical
    technique: T1098.006
    description: A role was bound to unauthenticated callers, so anyone who can reach the API server has it.
    filter: >-
      objectRef.resource in ["rolebindings", "clusterrolebindings"] && verb in ["create", "update", "patch"]
      && requestObject.sets("name", ["system:anonymous", "system:unauthenticated"])
  - name: everyone-granted
    severity: high
    technique: T1098.006
    description: A role was bound to every user or every service account for the whole cluster, so any stolen token has it.
    filter: >-
      objectRef.resource == "clusterrolebindings" && verb in ["create", "update", "patch"]
      && requestObject.sets("name", ["system:authenticated", "system:serviceaccounts"])
  - name: wildcard-role
    severity: high
    technique: T1098.006
    description: A role was given every resource of the core API group or of all groups, which includes Secrets.
    filter: >-
      objectRef.resource in ["roles", "clusterroles"] && verb in ["create", "update", "patch"]
      && (requestObject.sets("resources", "*") || requestObject.sets("apiGroups", "*"))
      && (requestObject.rules.exists(r, "*" in r.resources && r.apiGroups.exists(g, g in ["*", ""]))
      || responseObject.rules.exists(r, "*" in r.resources && r.apiGroups.exists(g, g in ["*", ""])))
  - name: escalating-role
    severity: high
    technique: T1098.006
    description: A role was given escalate, bind or impersonate, with which its holders can take rights that they were not given.
    filter: >-
      objectRef.resource in ["roles", "clusterroles"] && verb in ["create", "update", "patch"]
      && requestObject.sets("verbs", ["escalate", "bind", "impersonate"])

  # Credentials.
  - name: anonymous-access
    severity: high
    technique: T1133
    description: A caller with no credentials asked for objects. If that succeeded, they are open to the network.
    filter: user.username == "system:anonymous" && objectRef.resource != ""
  - name: secrets-dumped
    severity: high
    technique: T1552.007
    description: A person, or a service account's token in a command-line tool, listed the Secrets of all namespaces or of kube-system, values included.
    filter: >-
      objectRef.resource == "secrets" && verb in ["list", "watch"] && objectRef.namespace in ["", "kube-system"] && objectRef.name == ""
      && (scope == "user" || userAgent.matches("^(kubectl|oc|curl|Wget|python-requests|$)"))
  - name: secret-read-burst
    severity: medium
    technique: T1552.007
    description: A person read Secrets many times in a row, as a script does that collects them one by one.
    filter: objectRef.resource == "secrets" && verb in ["get", "list"] && scope == "user"
    threshold: {count: 30, within: 1m}
  - name: token-minted
    severity: medium
    technique: T1528
    description: A token was issued for a service account outside any pod. Its holder acts under that account's name.
    filter: objectRef.resource == "serviceaccounts" && objectRef.subresource == "token" && verb == "create"
  - name: permanent-token
    severity: high
    technique: T1098.001
    description: A Secret was made to hold a service account's token, which never expires.
    filter: >-
      objectRef.resource == "secrets" && verb in ["create", "update", "patch"] && responseStatus.code != 200
      && requestObject.type == "kubernetes.io/service-account-token"
  - name: client-certificate-requested
    severity: medium
    technique: T1649
    description: A certificate for logging in to the API server was requested. Once issued, it cannot be revoked.
    filter: >-
      objectRef.resource == "certificatesigningrequests" && verb in ["create", "update", "patch"] && responseStatus.code != 200
      && objectRef.subresource == "" && requestObject.spec.signerName == "kubernetes.io/kube-apiserver-client"
  - name: certificate-approved
    severity: high
    technique: T1649
    description: A certificate request was approved by other means than the built-in approver, which can give any identity a way in.
    filter: objectRef.resource == "certificatesigningrequests" && objectRef.subresource == "approval" && verb in ["update", "patch"]

  # Ways into containers and nodes. The verb of a stream is get or create, depending on the client.
  - name: pod-exec
    severity: medium
    technique: T1609
    description: Someone ran a command in a container or attached to one. What they did there is in no audit log.
    filter: objectRef.resource == "pods" && objectRef.subresource in ["exec", "attach"]
  - name: debug-container
    severity: medium
    technique: T1609
    description: A container was added to a running pod, where it can reach the pod's processes and network.
    filter: objectRef.resource == "pods" && objectRef.subresource == "ephemeralcontainers" && verb in ["update", "patch"]
  - name: node-proxy
    severity: high
    technique: T1609
    description: Someone called a kubelet through the API server, which can run commands in any pod of the node past admission control.
    filter: objectRef.resource == "nodes" && objectRef.subresource == "proxy"

  # Defences and traces.
  - name: admission-changed
    severity: high
    technique: T1685
    description: An admission webhook or policy was added, changed or removed. One can rewrite every new pod, and losing one lifts its checks.
    filter: >-
      objectRef.resource in ["mutatingwebhookconfigurations", "validatingwebhookconfigurations", "mutatingadmissionpolicies",
      "mutatingadmissionpolicybindings", "validatingadmissionpolicies", "validatingadmissionpolicybindings"]
      && verb in ["create", "update", "patch", "delete", "deletecollection"] && objectRef.subresource == ""
  - name: events-erased
    severity: medium
    technique: T1070
    description: Events were deleted. They expire by themselves, so the usual reason is to hide what happened.
    filter: objectRef.resource == "events" && verb in ["delete", "deletecollection"]
    # One finding for each user, however many were deleted.
    threshold: {count: 1, within: 1s}

  # Exposure.
  - name: nodeport-service
    severity: low
    technique: T1133
    description: A Service was opened on a port of every node, past any ingress and its checks.
    filter: objectRef.resource == "services" && verb in ["create", "update", "patch"] && objectRef.subresource == "" && requestObject.sets("type", "NodePort")
  - name: external-service
    severity: low
    technique: T1133
    description: A Service was given a load balancer or external IPs, which can open it to the internet or draw others' traffic to it.
    filter: >-
      objectRef.resource == "services" && verb in ["create", "update", "patch"] && objectRef.subresource == ""
      && (requestObject.sets("type", "LoadBalancer") || requestObject.sets("externalIPs"))

  # Probing.
  - name: denial-burst
    severity: medium
    technique: T1613
    description: One user was refused many times in a row, as someone is who tries out what a stolen credential can do.
    filter: responseStatus.code == 403
    threshold: {count: 20, within: 5m}

exceptions:
  # These carry out what someone else asked for, and that request is the finding. A kubelet reports the
  # static pods of the control plane.
  - rule: privileged-workload
    filter: &workload-controllers >-
      user.username in ["system:kube-controller-manager",
      "system:serviceaccount:kube-system:deployment-controller", "system:serviceaccount:kube-system:replicaset-controller",
      "system:serviceaccount:kube-system:replication-controller", "system:serviceaccount:kube-system:daemon-set-controller",
      "system:serviceaccount:kube-system:statefulset-controller", "system:serviceaccount:kube-system:job-controller",
      "system:serviceaccount:kube-system:cronjob-controller"]
      || user.username.startsWith("system:node:") && objectRef.namespace == "kube-system"
  - {rule: host-path-workload, filter: *workload-controllers}
  - {rule: host-namespace-workload, filter: *workload-controllers}
  - {rule: dangerous-capability, filter: *workload-controllers}
  - rule: events-erased
    filter: >-
      user.username in ["system:kube-controller-manager", "system:serviceaccount:kube-system:namespace-controller",
      "system:serviceaccount:kube-system:generic-garbage-collector"]
  - rule: wildcard-role
    filter: &role-aggregation >-
      user.username in ["system:kube-controller-manager", "system:serviceaccount:kube-system:clusterrole-aggregation-controller"]
  - {rule: escalating-role, filter: *role-aggregation}
  - rule: token-minted
    filter: &control-plane user.username == "system:kube-controller-manager" || user.username.startsWith("system:node:")
  - {rule: permanent-token, filter: *control-plane}

  # kube-apiserver sets up the default roles under this name.
  - {rule: "*", filter: user.username == "system:apiserver"}
  # Our own manifests let everyone load the console's page, which holds no records.
  - {rule: everyone-granted, filter: 'requestObject.roleRef.name == "kube-audits:console"'}
  # kubeadm publishes this for the nodes that join.
  - {rule: anonymous-access, filter: 'verb == "get" && objectRef.namespace == "kube-public" && objectRef.name == "cluster-info"'}
  - rule: certificate-approved
    filter: >-
      user.username in ["system:kube-controller-manager", "system:serviceaccount:kube-system:certificate-controller"]
      || responseObject.spec.signerName == "kubernetes.io/kubelet-serving"
      || responseObject.status.conditions.exists(c, c.type == "Denied")
  # Monitoring scrapes kubelets this way.
  - {rule: node-proxy, filter: 'verb == "get" && requestURI.matches("^/api/v1/nodes/[^/]+/proxy/(metrics(/[a-z]+)?|stats/summary|healthz)([?]|$)")'}
  # It renews the certificate authorities of other programs' webhooks.
  - {rule: admission-changed, filter: 'user.username == "system:serviceaccount:cert-manager:cert-manager-cainjector" && verb in ["update", "patch"]'}
  # The control plane is refused until its roles are loaded. Controllers retry what a quota or a policy refuses.
  - rule: denial-burst
    filter: >-
      user.username in ["system:kube-controller-manager", "system:kube-scheduler"]
      || user.username.startsWith("system:serviceaccount:kube-system:") && annotations["authorization.k8s.io/decision"] == "allow"
