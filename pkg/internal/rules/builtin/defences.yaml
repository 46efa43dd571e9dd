# What guards the cluster, and the traces of what happened in it.
rules:
  - name: admission-changed
    severity: high
    technique: T1685
    description: An admission webhook or policy was added, changed or removed. One can rewrite every new pod, and losing one lifts its checks.
    filter: >-
      objectRef.resource in ["mutatingwebhookconfigurations", "validatingwebhookconfigurations", "mutatingadmissionpolicies",
      "mutatingadmissionpolicybindings", "validatingadmissionpolicies", "validatingadmissionpolicybindings"]
      && verb in ["create", "update", "patch", "delete", "deletecollection"] && objectRef.subresource == ""
    when: edits.size() > 0
    message: >-
      edits + object.?webhooks.orValue([]).map(w, "sends requests to "
      + (has(w.clientConfig.url) ? w.clientConfig.url : w.clientConfig.service.namespace + "/" + w.clientConfig.service.name))
  - name: policy-changed
    severity: medium
    technique: T1685
    description: A person changed or removed a policy of Kyverno or Gatekeeper, or made an exception to one.
    filter: >-
      objectRef.apiGroup in ["kyverno.io", "policies.kyverno.io", "constraints.gatekeeper.sh", "templates.gatekeeper.sh", "config.gatekeeper.sh", "mutations.gatekeeper.sh"]
      && verb in ["create", "update", "patch", "delete", "deletecollection"] && objectRef.subresource == ""
    actor: person
    when: edits.size() > 0
    message: edits
  - name: cluster-settings-changed
    severity: medium
    technique: T1556
    description: A ConfigMap was changed that decides who may log in, where names resolve to, or how nodes join and run.
    filter: >-
      objectRef.resource == "configmaps" && verb in ["create", "update", "patch", "delete"] && (objectRef.namespace == "kube-public" && objectRef.name == "cluster-info"
      || objectRef.namespace == "kube-system" && objectRef.name in ["aws-auth", "coredns", "coredns-custom", "kube-dns", "node-local-dns", "kube-proxy",
      "kube-proxy-config", "kubelet-config", "kubeadm-config", "extension-apiserver-authentication"])
    when: edits.size() > 0
    message: edits
  - name: api-service-changed
    severity: medium
    technique: T1557
    description: A part of the Kubernetes API was handed to another server, or taken away. That server sees its requests, and answers as it likes.
    filter: objectRef.resource == "apiservices" && verb in ["create", "update", "patch", "delete", "deletecollection"] && objectRef.subresource == ""
    when: edits.exists(edit, edit != "changed spec.caBundle")
    message: 'edits + (object.?spec.?service.orValue(null) != null ? ["is served by " + object.spec.service.namespace + "/" + object.spec.service.name] : [])'
  - name: network-policy-lifted
    severity: medium
    technique: T1685
    description: A NetworkPolicy was removed, or made to allow all traffic.
    filter: objectRef.resource == "networkpolicies" && verb in ["create", "update", "patch", "delete", "deletecollection"]
    when: >-
      request.operation == "DELETE" || ["ingress", "egress"].exists(way,
      object.spec[way].exists(rule, rule.size() == 0) && !oldObject.?spec[?way].orValue([]).exists(rule, rule.size() == 0))
    message: 'request.operation == "DELETE" ? edits : ["ingress", "egress"].filter(way, object.spec[?way].orValue([]).exists(rule, rule.size() == 0)).map(way, "allows all " + way)'
  - name: system-workload-removed
    severity: medium
    technique: T1489
    description: A workload of kube-system was deleted. Networking, DNS and the agents that watch nodes run there.
    filter: objectRef.resource in ["deployments", "daemonsets", "statefulsets"] && objectRef.namespace == "kube-system" && verb in ["delete", "deletecollection"]
    message: edits
  - name: events-erased
    severity: medium
    technique: T1070
    description: Events were deleted. They expire by themselves, so the usual reason is to hide what happened.
    filter: objectRef.resource == "events" && verb in ["delete", "deletecollection"]
    # One finding for each user, however many were deleted.
    threshold: {count: 1, within: 1s}
  - name: data-destroyed
    severity: low
    technique: T1485
    description: A person deleted a namespace, a volume, a node or a kind of resource, and with it all that it held.
    filter: objectRef.resource in ["namespaces", "persistentvolumes", "nodes", "customresourcedefinitions"] && verb in ["delete", "deletecollection"] && objectRef.subresource == ""
    actor: person
    message: edits
  - name: mass-deletion
    severity: medium
    technique: T1485
    description: A person deleted many objects in a row.
    filter: verb in ["delete", "deletecollection"] && objectRef.resource != "events"
    actor: person
    threshold: {count: 50, within: 1m}
  # The judge raises this one itself.
  - name: too-costly-to-judge
    severity: high
    technique: T1027
    description: A request was so large or intricate that a rule gave up on it. Padding can hide anything, so read the record.
    filter: "false"

exceptions:
  - {rule: [events-erased, network-policy-lifted, system-workload-removed], actor: controller, filter: 'verb in ["delete", "deletecollection"] && user.username.matches("(manager|:namespace-controller|:generic-garbage-collector)$")'}
  - {rule: [admission-changed, cluster-settings-changed, api-service-changed, node-proxy, events-erased], actor: provider}
  - {rule: cluster-settings-changed, actor: controller, filter: objectRef.name == "cluster-info"}
  # It renews the certificate authorities of other programs' webhooks.
  - {rule: admission-changed, filter: 'user.username == "system:serviceaccount:cert-manager:cert-manager-cainjector" && verb in ["update", "patch"]'}
