// +k8s:deepcopy-gen=package
// +k8s:openapi-gen=true
// +k8s:openapi-model-package=io.kubeaudits.v1
// +groupName=kubeaudits.io
// +groupGoName=Audits

// Package v1 holds the types of the read-only API group kubeaudits.io.
package v1
