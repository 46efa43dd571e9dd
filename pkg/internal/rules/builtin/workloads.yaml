# What pods may do to their nodes. A pod spec counts wherever it is, so the filter names what cannot hold one.
rules:
  - name: privileged-workload
    severity: high
    technique: T1611
    description: A workload was given a privileged container, which has all the powers of root on its node.
    filter: &pod-specs >-
      verb in ["create", "update", "patch"] && objectRef.subresource in ["", "ephemeralcontainers"]
      && !(objectRef.resource in ["leases", "events", "endpoints", "endpointslices", "configmaps", "secrets", "nodes", "persistentvolumes",
      "controllerrevisions", "customresourcedefinitions", "subjectaccessreviews", "tokenreviews"])
    mentions: ['"privileged":true', /privileged, hostProcess]
    gains: pods(object).privileged
  - name: host-path-workload
    severity: high
    technique: T1611
    description: A workload was given a folder of its node, through which it may reach the kubelet's credentials or other pods' data.
    filter: *pod-specs
    mentions: [hostPath]
    gains: pods(object).hostPaths
  - name: host-namespace-workload
    severity: high
    technique: T1611
    description: A workload was put in its node's network, process or IPC namespace, where it sees what other pods do.
    filter: *pod-specs
    mentions: [hostNetwork, hostPID, hostIPC]
    gains: pods(object).hostNamespaces
  - name: dangerous-capability
    severity: high
    technique: T1611
    description: A container was given a Linux capability that is enough to break out of it.
    filter: *pod-specs
    mentions: ['"add":', /add]
    gains: pods(object).capabilities
  - name: pod-security-exceeded
    severity: medium
    technique: T1611
    description: A workload was given something else that the baseline of the Pod Security Standards forbids, such as a port of its node.
    filter: *pod-specs
    mentions: ['"add":', /add, hostPort, nconfined, Unmasked, seLinuxOptions, sysctls, gitRepo, '"host"', /host"]
    gains: pods(object).others
  - name: privileged-workload-changed
    severity: low
    technique: T1610
    description: A workload that already reaches into its node was given another image or command.
    filter: *pod-specs
    mentions: ['"privileged":true', hostPath, hostNetwork, hostPID]
    when: >-
      request.operation == "UPDATE" && request.subResource == ""
      && ["privileged", "hostPaths", "hostNamespaces"].exists(kind, pods(object)[kind].exists(effect, effect in pods(oldObject)[kind]))
    gains: pods(object).programs
  - name: controller-account-used
    severity: high
    technique: T1078
    description: A workload was put under the account of one of Kubernetes' own controllers, whose rights and good name it gets.
    filter: &system-workloads >-
      objectRef.namespace == "kube-system" && verb in ["create", "update", "patch"] && objectRef.subresource == ""
      && objectRef.resource in ["pods", "deployments", "daemonsets", "statefulsets", "replicasets", "replicationcontrollers", "jobs", "cronjobs"]
    gains: pods(object).accounts.filter(a, isController("system:serviceaccount:kube-system:" + a)).map(a, "runs as kube-system/" + a)
  - name: system-workload
    severity: low
    technique: T1036
    description: A workload was made in kube-system, where it can mount the cluster's own Secrets and looks like a part of it.
    filter: *system-workloads
    when: request.operation == "CREATE"
    message: pods(object).programs
  - name: suspicious-program
    severity: medium
    technique: T1496
    description: A workload was set to run a miner of cryptocurrency, a tool for attacks or a shell that calls out.
    filter: *pod-specs
    mentions: [xmrig, minerd, cpuminer, stratum, kube-hunter, peirates, kubeletctl, /dev/tcp/, nsenter]
    gains: pods(object).programs.filter(p, p.matches(" runs .*(xmrig|minerd|cpuminer|stratum[+]|kube-hunter|peirates|kubeletctl|i +>& */dev/tcp/|nsenter )"))
  - name: host-path-volume
    severity: medium
    technique: T1611
    description: A PersistentVolume was made from a folder of a node, which lets a pod mount it past Pod Security.
    filter: objectRef.resource == "persistentvolumes" && verb in ["create", "update", "patch"] && objectRef.subresource == ""
    # Local volumes are meant for the disks that are mounted in these folders.
    gains: >-
      (has(object.spec.hostPath) ? [object.spec.hostPath.path] : [object.spec.local.path].filter(p, !p.matches("^/(mnt|media|data|srv)(/[-\\w]+)+/?$")))
      .map(p, "offers " + p + " of a node")
  - name: pod-security-lifted
    severity: medium
    technique: T1685
    description: A namespace was set to admit pods that can do more, or lost the label that kept them out.
    # Its labels can also be written through status and finalize.
    filter: objectRef.resource == "namespaces" && verb in ["create", "update", "patch"]
    when: >-
      object != null && enforced(object) != "restricted" && (oldObject != null
      ? enforced(oldObject) + ">" + enforced(object) in ["restricted>baseline", "restricted>privileged", "restricted>", "baseline>privileged", "baseline>", ">privileged"]
      : enforced(request.body) == "privileged" || enforced(object) != "baseline" && request.verb == "patch" && (type(request.body) == list
      ? request.body.exists(o, o.op != "test" && "/metadata/labels/pod-security.kubernetes.io~1enforce".startsWith(o.?from.orValue(o.path)) && (o.op != "add" || enforced(object) != ""))
      : request.body.metadata.labels == null || request.body.metadata.labels["pod-security.kubernetes.io/enforce"] == null))
    message: >-
      (enforced(object) == "" ? "removed the level of Pod Security" : "set Pod Security to " + enforced(object))
      + (enforced(oldObject) == "" ? "" : ", which was " + enforced(oldObject))

exceptions:
  # Controllers carry out what someone else asked for, and that request is the finding. Each has its own resources.
  - rule: &workload-rules [privileged-workload, host-path-workload, host-namespace-workload, dangerous-capability, pod-security-exceeded,
      privileged-workload-changed, controller-account-used, system-workload, suspicious-program]
    filter: >-
      verb != "create" && (user.username == "system:kube-controller-manager"
      || user.username == "system:serviceaccount:kube-system:deployment-controller" && objectRef.resource in ["deployments", "replicasets"])
  - rule: *workload-rules
    actor: controller
    when: >-
      request.operation != "CREATE" ? request.verb == "update" && oldObject == null
      : request.resource.resource in ["pods", "replicasets", "jobs"] && (object == null || object.metadata.ownerReferences.exists(o, o.controller))
  # A kubelet reports the static pods of the control plane.
  - {rule: *workload-rules, actor: node, filter: 'objectRef.resource == "pods" && objectRef.namespace == "kube-system"'}
  # Providers keep their add-ons in these namespaces.
  - rule: [privileged-workload, host-path-workload, host-namespace-workload, dangerous-capability, pod-security-exceeded,
      privileged-workload-changed, controller-account-used, system-workload, suspicious-program, pod-security-lifted,
      pod-exec, port-forward, workload-proxy, permanent-token, system-secret-read, system-workload-removed, network-policy-lifted, mass-deletion]
    actor: provider
    when: >-
      (request.resource.resource == "namespaces" ? request.name : request.namespace)
      .matches("^$|^(kube|gke|gmp|amazon|aws|aks|azure|openshift|calico|tigera|gatekeeper|app-routing|config-management)(-|$)")
