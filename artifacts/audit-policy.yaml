# The recommended policy, for kube-apiserver's --audit-policy-file: who did it for nearly every request,
# and the bodies of changes. The first rule that matches decides.
apiVersion: audit.k8s.io/v1
kind: Policy
# The later stages repeat all that this one says.
omitStages: [RequestReceived]
omitManagedFields: true
rules:
  # Probes, and the heartbeats of the control plane and of nodes.
  - level: None
    verbs: [get]
    nonResourceURLs: [/healthz, /healthz/*, /livez, /livez/*, /readyz, /readyz/*, /version]
  - level: None
    users: [system:apiserver, system:kube-controller-manager, system:kube-scheduler]
    verbs: [get, update]
    resources:
      - {group: coordination.k8s.io, resources: [leases]}
  - level: None
    userGroups: [system:nodes]
    verbs: [get, update]
    namespaces: [kube-node-lease]
    resources:
      - {group: coordination.k8s.io, resources: [leases]}

  # Who searched the trail, and for what. Never the answers, which would copy the trail into itself.
  - level: Metadata
    resources:
      - group: kubeaudits.io

  # Bodies that are credentials, or frequent and of little use afterwards.
  - level: Metadata
    resources:
      - {group: "", resources: [serviceaccounts/token, events, endpoints]}
      - group: authentication.k8s.io
      - {group: authorization.k8s.io, resources: [subjectaccessreviews, localsubjectaccessreviews]}
      - group: coordination.k8s.io
      - group: discovery.k8s.io
      - group: events.k8s.io
  - level: Metadata
    userGroups: [system:nodes]
    resources:
      - {group: "", resources: [nodes/status, pods/status]}

  # Which keys of a Secret changed. kube-audits masks the values, but kube-apiserver does not:
  # IF YOU ALSO USE --audit-log-path, THAT FILE HOLDS THEM IN THE CLEAR. Use audit-policy-file.yaml then.
  - level: RequestResponse
    verbs: [create, update, patch, delete]
    resources:
      - {group: "", resources: [secrets]}
  - level: Metadata
    resources:
      - {group: "", resources: [secrets]}

  # The answer to a patch is the only full copy of the object, which "kubectl audits history" compares.
  - level: RequestResponse
    verbs: [create, update, patch, delete]
  # Its answer lists every object, without a bound.
  - level: Request
    verbs: [deletecollection]

  - level: Metadata
