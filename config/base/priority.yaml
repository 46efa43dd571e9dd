# While the pod is away, events are at risk and no namespace can be deleted. GKE refuses system-cluster-critical
# outside kube-system. Any pod may name this class, so it preempts none.
apiVersion: scheduling.k8s.io/v1
kind: PriorityClass
metadata:
  name: kube-audits
value: 1000000000
preemptionPolicy: Never
description: The pods of kube-audits are scheduled first and evicted last.
