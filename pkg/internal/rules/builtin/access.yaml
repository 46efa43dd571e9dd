# Ways into containers and nodes, and the search for them. The verb of a stream is get or create, depending on the client.
rules:
  - name: pod-exec
    severity: medium
    technique: T1609
    description: Someone ran a command in a container or attached to one. What they did there is in no audit log.
    filter: objectRef.resource == "pods" && objectRef.subresource in ["exec", "attach"]
    message: >-
      (request.subResource == "attach" ? "attached" : "ran " + request.parameters.?command.orValue(["a command"]).join(" "))
      + (has(request.parameters.container) ? " in the container " + request.parameters.container[0] : "")
  - name: port-forward
    severity: medium
    technique: T1572
    description: Someone opened a tunnel to a pod, past network policies and any ingress.
    filter: objectRef.resource == "pods" && objectRef.subresource == "portforward"
    message: '"opened a tunnel to " + (has(request.parameters.ports) ? "port " + request.parameters.ports.join(", ") + " of " : "") + request.name'
  - name: workload-proxy
    severity: medium
    technique: T1090
    description: Someone called a pod or a Service through the API server, past network policies and any ingress.
    filter: objectRef.resource in ["pods", "services"] && objectRef.subresource == "proxy"
    message: request.verb + " " + request.path
  - name: debug-container
    severity: medium
    technique: T1609
    description: A container was added to a running pod, where it can reach the pod's processes and network.
    filter: objectRef.resource == "pods" && objectRef.subresource == "ephemeralcontainers" && verb in ["update", "patch"]
    message: 'pods(object).programs.filter(p, object.spec.ephemeralContainers.exists(c, p.startsWith("the container " + c.name + " ")) && !(p in pods(oldObject).programs))'
  # The request for a copy has what admission added to the original.
  - name: debug-pod
    severity: medium
    technique: T1610
    description: A pod was made to look into a node or into a copy of another pod, whose Secrets and service account it has too.
    filter: objectRef.resource == "pods" && objectRef.subresource == "" && verb == "create"
    when: >-
      object.spec.containers.exists(c, c.name.matches("^debugger(-.{5})?$")) || !has(request.body.metadata.ownerReferences)
      && (has(request.body.spec.priority) || request.body.spec.volumes.exists(v, v.name.startsWith("kube-api-access-")))
    message: pods(object).programs
  - name: node-proxy
    severity: high
    technique: T1609
    description: Someone called a kubelet through the API server, which can run commands in any pod of the node past admission control.
    filter: objectRef.resource == "nodes" && objectRef.subresource == "proxy"
    message: request.verb + " " + request.path
  - name: node-registered
    severity: medium
    technique: T1036
    description: A node was made by other means than a kubelet. Whoever plays it is given the pods, and so the Secrets, that are sent to it.
    filter: objectRef.resource == "nodes" && objectRef.subresource == "" && verb in ["create", "update", "patch"]
    actor: person
    when: request.operation == "CREATE"
    message: '"made the node " + request.name'
  - name: pod-placed
    severity: medium
    technique: T1610
    description: A person put a pod on a node of their choice, past the scheduler and the node's taints.
    filter: verb == "create" && (objectRef.resource == "bindings" || objectRef.resource == "pods" && objectRef.subresource == "binding")
    actor: person
    message: '"put it on the node " + object.target.name'
  - name: anonymous-access
    severity: high
    technique: T1133
    description: A caller with no credentials asked for objects. If that succeeded, they are open to the network.
    filter: user.username == "system:anonymous" && objectRef.resource != ""
    message: request.verb + " " + request.path
  - name: denial-burst
    severity: medium
    technique: T1613
    description: One user was refused many times in a row, as someone is who tries out what a stolen credential can do.
    filter: responseStatus.code == 403
    threshold: {count: 20, within: 5m}
  - name: login-failures
    severity: low
    technique: T1110
    description: Many requests in a row had a credential that is wrong or has expired.
    filter: responseStatus.code == 401
    threshold: {count: 20, within: 5m}
  - name: rights-probed
    severity: medium
    technique: T1069
    description: A service account's token in a command-line tool asked what it may do, which is a thief's first question.
    filter: >-
      objectRef.resource in ["selfsubjectrulesreviews", "selfsubjectaccessreviews"] && user.username.startsWith("system:serviceaccount:")
      && userAgent.matches("^(kubectl|oc|curl|Wget|python-requests|$)")
    actor: [workload, platform]
    threshold: {count: 1, within: 1s}
    message: '"asked for its rights with " + request.userAgent'
  - name: attack-tool
    severity: medium
    technique: T1595
    description: A client gave the name of a tool that looks for ways into clusters.
    filter: userAgent.matches("kube-hunter|[pP]eirates|[kK]ube[hH]ound|kubeletctl|kdigger|[nN]uclei|stratus-red-team")
    threshold: {count: 1, within: 1s}
    message: '"called itself " + request.userAgent'

exceptions:
  # kubeadm publishes this for the nodes that join.
  - {rule: anonymous-access, filter: 'verb == "get" && objectRef.namespace == "kube-public" && objectRef.name == "cluster-info"'}
  # Monitoring scrapes this way.
  - {rule: node-proxy, frequent: true, filter: 'verb == "get" && requestURI.matches("^/api/v1/nodes/[^/]+/proxy/(metrics(/[a-z]+)?|stats/summary|healthz)([?]|$)")'}
  - {rule: workload-proxy, filter: 'verb == "get" && requestURI.matches("^/api/v1/namespaces/[^/]+/[a-z]+/[^/]+/proxy/(metrics|healthz|readyz|livez)([?]|$)")'}
  # Controllers make most pods, and copy none.
  - {rule: debug-pod, frequent: true, filter: 'user.username.startsWith("system:") && impersonatedUser.username == "" && !userAgent.matches("^(kubectl|oc|curl|Wget|python-requests|$)")'}
  # The control plane is refused until its roles are loaded. Controllers retry what a quota or a policy refuses.
  - rule: denial-burst
    filter: >-
      user.username in ["system:kube-controller-manager", "system:kube-scheduler"]
      || user.username.startsWith("system:serviceaccount:kube-system:") && annotations["authorization.k8s.io/decision"] == "allow"
