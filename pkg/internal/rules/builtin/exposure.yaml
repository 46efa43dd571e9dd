# Traffic that is let in, or drawn away.
rules:
  - name: nodeport-service
    severity: low
    technique: T1133
    description: A Service was opened on a port of every node, past any ingress and its checks.
    filter: &services objectRef.resource == "services" && verb in ["create", "update", "patch"] && objectRef.subresource == ""
    mentions: [NodePort]
    gains: 'object.spec.type != "NodePort" ? [] : ["is open on every node"] + object.spec.?ports.orValue([]).map(p, "opens its port " + string(p.port))'
  - name: external-service
    severity: low
    technique: T1133
    description: A Service was given a load balancer or external IPs, which can open it to the internet or draw others' traffic to it.
    filter: *services
    mentions: [LoadBalancer, externalIPs]
    gains: >-
      (object.spec.?type.orValue("") == "LoadBalancer" ? ["has a load balancer"] : [])
      + object.spec.?externalIPs.orValue([]).map(address, "takes the traffic to " + address)
  - name: traffic-redirected
    severity: medium
    technique: T1557
    description: A person wrote where a Service or a node is to be reached, which is left to controllers and kubelets.
    filter: >-
      verb in ["create", "update", "patch"] && (objectRef.resource in ["endpoints", "endpointslices"]
      || objectRef.resource in ["services", "nodes"] && objectRef.subresource == "status")
    actor: person
    when: request.subResource == "status" || edits.size() > 0
    message: 'request.subResource == "status" ? ["wrote its status"] : edits'
  - name: ingress-snippet
    severity: medium
    technique: T1190
    description: An Ingress was given raw configuration for NGINX, with which it can read the Secrets that the controller holds.
    filter: objectRef.resource == "ingresses" && verb in ["create", "update", "patch"] && objectRef.subresource == ""
    mentions: [snippet]
    gains: object.metadata.annotations.transformList(key, text, key.matches("nginx.*-snippets?$"), "sets " + key + " to " + text)
