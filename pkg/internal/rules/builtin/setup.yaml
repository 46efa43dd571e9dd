# A cluster's own set-up is no finding.
exceptions:
  # kube-apiserver keeps the default roles and its own settings under this name. It binds nobody else, and runs nothing.
  - rule: "*"
    filter: >-
      user.username == "system:apiserver" && (!(objectRef.resource in ["pods", "deployments", "daemonsets", "jobs", "cronjobs", "rolebindings", "clusterrolebindings"])
      || objectRef.subresource == "" && (verb in ["get", "list", "watch"] || objectRef.name == "cluster-admin" || objectRef.name.startsWith("system:")))
  # What "kubeadm init" makes, and only as the cluster is born. A binding is excused only with the subject that kubeadm gives it.
  - rule: [cluster-admin-granted, anonymous-granted, privileged-workload, host-path-workload, host-namespace-workload, pod-security-exceeded,
      system-workload, bootstrap-token, system-secret-read, cluster-settings-changed]
    filter: user.username in ["kubernetes-admin", "kubernetes-super-admin"] && userAgent.startsWith("kubeadm/") && impersonatedUser.username == ""
    when: >-
      (request.resource.resource.endsWith("bindings")
      ? [string(request.name), string(object.roleRef.name), subjects(object).join(" ")] in [["kubeadm:cluster-admins", "cluster-admin", "kubeadm:cluster-admins"],
      ["kubeadm:bootstrap-signer-clusterinfo", "kubeadm:bootstrap-signer-clusterinfo", "system:anonymous"]]
      : request.namespace in ["kube-system", "kube-public"] && request.name.matches("^(kube-proxy|coredns|kube(let|adm)-config|cluster-info|bootstrap-token-.*)$"))
      && clusterAge < duration("2m")
