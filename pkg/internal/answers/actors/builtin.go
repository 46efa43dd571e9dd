package actors

import (
	"slices"
	"strings"
	"sync"
)

const systemAccount = "system:serviceaccount:kube-system:"

// controllers are the accounts in kube-system under which the controller managers work. Anyone who may
// write there can make an account, so no pattern stands in for this list.
var controllers = strings.Fields(`
	attachdetach-controller bootstrap-signer certificate-controller cloud-node-controller cloud-provider
	clusterrole-aggregation-controller cronjob-controller daemon-set-controller deployment-controller
	device-taint-eviction-controller disruption-controller endpoint-controller endpointslice-controller
	endpointslicemirroring-controller ephemeral-volume-controller expand-controller generic-garbage-collector
	horizontal-pod-autoscaler job-controller legacy-service-account-token-cleaner namespace-controller node-controller
	persistent-volume-binder pod-garbage-collector podcertificaterequestcleaner pv-protection-controller
	pvc-protection-controller replicaset-controller replication-controller resource-claim-controller
	resourcequota-controller root-ca-cert-publisher route-controller selinux-warning-controller
	service-account-controller service-cidrs-controller service-controller statefulset-controller
	storage-version-migrator-controller token-cleaner ttl-after-finished-controller ttl-controller
	validatingadmissionpolicy-status-controller volumeattributesclass-protection-controller`)

// addOns are the accounts in kube-system of what a cluster is delivered with.
var addOns = strings.Fields(`coredns coredns-autoscaler kube-dns kube-dns-autoscaler kube-proxy konnectivity-agent
	aws-node aws-cloud-provider cloud-node-manager`)

// nodes are the names of kubelets: the usual one, then those of AKS and of GKE.
var nodes = []string{"system:node:*", "nodeclient", "kubelet", "kubelet-bootstrap", "kubelet-nodepool-bootstrap"}

// robots manage a cluster for its provider. AKS's masterclient is not one: it is the administrator's certificate.
var robots = []string{
	"eks:*", "arn:aws:sts::*:assumed-role/AWSServiceRoleForAmazonEKS*",
	"aksService", "acsService", "hcpService", "aksProblemDetector", "readinessChecker",
	"system:addon-manager", "system:gke-*", "system:gcp-controller-manager", "system:cluster-autoscaler", "system:clustermetrics",
	"service-*@container-engine-robot.iam.gserviceaccount.com",
	"system:k3s-*", "system:rke2-*", "system:serviceaccount:openshift-*",
}

// reservedPeople have names like the platform's: the administrator of OpenShift and k3s, and whoever has no credentials.
var reservedPeople = []string{"system:admin", "system:anonymous"}

func inKubeSystem(accounts []string) (users []string) {
	for _, account := range accounts {
		users = append(users, systemAccount+account)
	}
	return users
}

func (t *Table) addBuiltin() {
	t.add(Person, reservedPeople...)
	t.add(Platform, slices.Concat(inKubeSystem(controllers), inKubeSystem(addOns), nodes, robots)...)
	t.add(Workload, "system:serviceaccount:*", "*.gserviceaccount.com", "*.svc.id.goog[*]")
	t.add(Platform, "system:*", "kube-apiserver", "kube-apiserver-kubelet-client")
}

var builtin = sync.OnceValue(func() *Table {
	t, _ := New(nil) // Only entries can be wrong.
	return t
})

func (t *Table) orBuiltin() *Table {
	if t == nil {
		return builtin()
	}
	return t
}
