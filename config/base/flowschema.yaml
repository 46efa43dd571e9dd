# A query holds a seat in kube-apiserver while the server asks for a review. By default that review
# would queue in workload-low, behind the very queries of ServiceAccounts that wait for it.
# It is not exempt, because anyone who reaches the server's port can cause a TokenReview.
apiVersion: flowcontrol.apiserver.k8s.io/v1
kind: FlowSchema
metadata:
  name: kube-audits-reviews
spec:
  matchingPrecedence: 1000
  priorityLevelConfiguration:
    name: workload-high
  distinguisherMethod:
    type: ByUser
  rules:
    - subjects:
        - kind: ServiceAccount
          serviceAccount:
            name: kube-audits
            namespace: kube-audits
      resourceRules:
        - apiGroups: [authentication.k8s.io, authorization.k8s.io]
          resources: [tokenreviews, subjectaccessreviews]
          verbs: [create]
          clusterScope: true
