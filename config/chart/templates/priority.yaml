{{- if not .Values.priorityClassName }}
apiVersion: scheduling.k8s.io/v1
kind: PriorityClass
metadata:
  name: kube-audits
  labels: { {{- include "kube-audits.label" . -}} }
value: 1000000000
preemptionPolicy: Never
description: The pods of kube-audits are scheduled first and evicted last.
{{- end }}
