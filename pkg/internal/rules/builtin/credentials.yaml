# Credentials that are read or made.
rules:
  - name: secrets-dumped
    severity: high
    technique: T1552.007
    description: A person, a node, or a service account's token in a command-line tool, listed the Secrets of all namespaces or of kube-system, values included.
    filter: objectRef.resource == "secrets" && verb in ["list", "watch"] && objectRef.namespace in ["", "kube-system"] && objectRef.name == ""
    message: '"asked for the Secrets of " + (request.namespace == "" ? "all namespaces" : request.namespace)'
  - name: system-secret-read
    severity: medium
    technique: T1552.007
    description: A person, or a service account's token in a command-line tool, read a Secret of kube-system.
    filter: objectRef.resource == "secrets" && verb in ["get", "list", "watch"] && objectRef.namespace == "kube-system" && objectRef.name != "" && responseStatus.code != 404
    message: '"asked for the Secret " + request.name'
  - name: secret-read-burst
    severity: medium
    technique: T1552.007
    description: A person, or a service account's token in a command-line tool, read Secrets many times in a row, as a script does that collects them.
    filter: objectRef.resource == "secrets" && verb in ["get", "list"]
    threshold: {count: 30, within: 1m}
  - name: token-minted
    severity: medium
    technique: T1528
    description: A token was issued for a service account outside any pod. Its holder acts under that account's name.
    filter: objectRef.resource == "serviceaccounts" && objectRef.subresource == "token" && verb == "create"
    message: '"asked for a token of " + request.namespace + "/" + request.name'
  - name: permanent-token
    severity: high
    technique: T1098.001
    description: A Secret was made to hold a service account's token, which never expires.
    filter: objectRef.resource == "secrets" && verb in ["create", "update", "patch"]
    mentions: [service-account-token]
    gains: >-
      object.type != "kubernetes.io/service-account-token" ? [] :
      ["holds a token of the service account " + object.?metadata.?annotations[?"kubernetes.io/service-account.name"].orValue("that it names")]
  # kube-apiserver takes a bootstrap token only from a Secret of such a name.
  - name: bootstrap-token
    severity: medium
    technique: T1098.001
    description: A bootstrap token was made or changed. Its holder can log in, and join a node to the cluster.
    filter: objectRef.resource == "secrets" && objectRef.namespace == "kube-system" && objectRef.name.startsWith("bootstrap-token-") && verb in ["create", "update", "patch"]
    when: edits.size() > 0
    message: '"lets its holder log in as system:bootstrap:" + request.name.substring(16)'
  - name: client-certificate-requested
    severity: medium
    technique: T1649
    description: A certificate for logging in to the API server was requested. Once issued, it cannot be revoked.
    filter: objectRef.resource == "certificatesigningrequests" && verb in ["create", "update", "patch"] && objectRef.subresource == ""
    gains: 'object.spec.signerName.matches("^kubernetes.io/(kube-apiserver-client|legacy-unknown)") ? ["asked to log in as " + requester(object)] : []'
  - name: certificate-approved
    severity: high
    technique: T1649
    description: A certificate request was approved by other means than the built-in approver, which can give any identity a way in.
    filter: objectRef.resource == "certificatesigningrequests" && objectRef.subresource == "approval" && verb in ["update", "patch"]
    message: '"approved a certificate for " + requester(object)'
  - name: cloud-admin-mapped
    severity: critical
    technique: T1098.006
    description: An identity of AWS was put into system:masters, and can now do anything in the cluster.
    filter: objectRef.resource == "configmaps" && objectRef.namespace == "kube-system" && objectRef.name == "aws-auth" && verb in ["create", "update", "patch"]
    gains: >-
      object.data.transformList(key, text, text.findAll("(?m)^ ?- .*(\\n  +.*)*|\\{[^{}]*\\}")).flatten().filter(entry, entry.contains("system:masters"))
      .map(entry, "gave system:masters to " + entry.find("arn:aws[^\\s\"',]*"))

exceptions:
  # Operators read Secrets all day, and can be told from a thief only by the client that they claim to be.
  - rule: [secrets-dumped, system-secret-read, secret-read-burst]
    actor: [workload, platform]
    frequent: true
    filter: '!userAgent.matches("^(kubectl|oc|curl|Wget|python-requests|$)") && (objectRef.name != "" || !user.username.matches("^(system:node:|nodeclient$|kubelet$)"))'
  - {rule: [secrets-dumped, secret-read-burst, token-minted, bootstrap-token, client-certificate-requested, certificate-approved], actor: provider}
  # Helm keeps its releases in Secrets, and asks only for those.
  - rule: [secrets-dumped, system-secret-read, secret-read-burst]
    filter: '!userAgent.matches("^(kubectl|oc|curl|Wget|python-requests|$)") && (requestURI.contains("helm") || objectRef.name.startsWith("sh.helm.release."))'
    when: request.name.startsWith("sh.helm.release.") || "owner=helm" in request.parameters.labelSelector[0].split(",")
  # GKE does not log what a list selects.
  - {rule: [secrets-dumped, secret-read-burst], filter: 'userAgent.startsWith("Helm/") && has(additionalFields.gke)'}
  # EKS rewrites the whole of aws-auth when it adds a group of nodes.
  - {rule: cloud-admin-mapped, actor: provider, when: oldObject == null}
  - {rule: token-minted, actor: node, frequent: true}
  - {rule: [token-minted, permanent-token], frequent: true, filter: user.username == "system:kube-controller-manager"}
  # A kubelet asks for its own certificate.
  - rule: client-certificate-requested
    actor: platform
    when: >-
      object.spec.signerName == "kubernetes.io/kube-apiserver-client-kubelet"
      && (!request.userInfo.username.startsWith("system:node:") || requester(object).startsWith(request.userInfo.username + " ") || !requester(object).startsWith("system:"))
  - {rule: certificate-approved, filter: 'user.username in ["system:kube-controller-manager", "system:serviceaccount:kube-system:certificate-controller"]'}
  - rule: certificate-approved
    when: object.spec.signerName == "kubernetes.io/kubelet-serving" || object.status.conditions.exists(c, c.type == "Denied")
