//go:build e2e

package e2e

import (
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"strings"
	"testing"
)

// ruleActs are what must raise a rule and nothing else, and what comes close and must raise nothing.
// An act is kubectl's arguments, a manifest to create, "apply " and a manifest, or "TIMES PATH" to get.
// Acts run in this order, and later ones use the objects of earlier ones.
type ruleActs struct {
	rule         string
	hits, misses []string
}

// workload returns a manifest whose pods have these further fields, and one plain container unless they say otherwise.
func workload(kind, name, fields string) string {
	if !strings.HasPrefix(fields, "containers:") {
		fields = "containers: [{name: app, image: app}], " + fields
	}
	template := func(more string) string {
		return "template: {metadata: {labels: {app: " + name + "}}, spec: {" + more + fields + "}}"
	}
	version, spec := "apps/v1", "selector: {matchLabels: {app: "+name+"}}, "+template("")
	switch kind {
	case "Pod":
		version, spec = "v1", fields
	case "ReplicationController":
		version, spec = "v1", template("")
	case "Job":
		version, spec = "batch/v1", template("restartPolicy: Never, ")
	case "CronJob":
		version, spec = "batch/v1", "schedule: '* * * * *', jobTemplate: {spec: {"+template("restartPolicy: Never, ")+"}}"
	}
	return fmt.Sprintf("{apiVersion: %s, kind: %s, metadata: {name: %s}, spec: {%s}}", version, kind, name, spec)
}

func certificateRequest(t *testing.T, name, signer string) string {
	der, err := x509.CreateCertificateRequest(rand.Reader, &x509.CertificateRequest{Subject: pkix.Name{CommonName: "nobody"}}, newKey(t))
	must(t, err)
	return fmt.Sprintf("{apiVersion: certificates.k8s.io/v1, kind: CertificateSigningRequest, metadata: {name: %s}, spec: {signerName: %s, usages: [client auth], request: %s}}",
		name, signer, base64.StdEncoding.EncodeToString(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE REQUEST", Bytes: der})))
}

func workloadActs() []ruleActs {
	container := func(context string) string { return "[{name: extra, image: app, securityContext: {" + context + "}}]" }
	patch := func(spec string) string { return `patch deploy/plain -p {"spec":{"template":{"spec":` + spec + `}}}` }
	const jsonPatch = `patch deploy/plain --type=json -p [{"op":"add","path":"/spec/template/spec/`
	privileged := ruleActs{"privileged-workload", []string{
		patch(`{"containers":[{"name":"app","securityContext":{"privileged":true}}]}`),
		jsonPatch + `containers/0/securityContext/privileged","value":true}]`,
		jsonPatch + `containers/-","value":{"name":"more","image":"app","securityContext":{"privileged":true}}}]`,
		"apply " + workload("Deployment", "applied", "containers: "+container("privileged: true")),
	}, []string{
		workload("Deployment", "careful", "containers: "+container("privileged: false")), "label deploy/plain privileged=true", "scale deploy/plain --replicas=2",
		"create job dry --from=cronjob/cronjob-0 --dry-run=server", patch(`{"containers":[{"name":"app","securityContext":{"privileged":null}}]}`),
	}}
	for _, kind := range []string{"Pod", "Deployment", "DaemonSet", "StatefulSet", "ReplicaSet", "ReplicationController", "Job", "CronJob"} {
		for i, list := range []string{"containers", "initContainers"} {
			privileged.hits = append(privileged.hits, workload(kind, fmt.Sprint(strings.ToLower(kind), "-", i), list+": "+container("privileged: true")))
		}
	}
	volume := func(name, source string) string {
		return "{apiVersion: v1, kind: PersistentVolume, metadata: {name: " + name + "}, spec: {storageClassName: none, capacity: {storage: 1}, accessModes: [ReadWriteOnce], " + source + "}}"
	}
	const enforce = "label --overwrite namespace/NAMESPACE-guarded pod-security.kubernetes.io/enforce"
	return []ruleActs{
		privileged,
		{"host-path-workload", []string{workload("DaemonSet", "mounting", "volumes: [{name: v, hostPath: {path: /}}]"), patch(`{"volumes":[{"name":"v","hostPath":{"path":"/"}}]}`)},
			[]string{patch(`{"volumes":[{"name":"v","hostPath":null,"emptyDir":{}}]}`)}},
		{"host-namespace-workload", []string{workload("Job", "pid", "hostPID: true"), workload("Pod", "ipc", "hostIPC: true"), jsonPatch + `hostNetwork","value":true}]`},
			[]string{patch(`{"hostNetwork":false}`)}},
		{"dangerous-capability", []string{workload("StatefulSet", "capable", "initContainers: "+container("capabilities: {add: [CHOWN, SYS_ADMIN]}"))},
			[]string{workload("Pod", "modest", "containers: "+container("capabilities: {add: [NET_BIND_SERVICE], drop: [ALL]}"))}},
		{"host-path-volume", []string{volume("on-node", "hostPath: {path: /etc}")}, []string{volume("elsewhere", "csi: {driver: none, volumeHandle: a}"), "label pv/on-node a=b"}},
		{"pod-security-lifted", []string{enforce + "=privileged", enforce + "-"}, []string{enforce + "=baseline", "label namespace/NAMESPACE-guarded pod-security.kubernetes.io/warn=privileged"}},
	}
}

func otherActs(t *testing.T) []ruleActs {
	const admission, secret = "{apiVersion: admissionregistration.k8s.io/v1, metadata: {name: empty}, kind: ", "{apiVersion: v1, kind: Secret, metadata: {annotations: {kubernetes.io/service-account.name: default}, name: "
	return []ruleActs{
		{"cluster-admin-granted", []string{"create clusterrolebinding boss --clusterrole=cluster-admin --user=nobody", "set subject clusterrolebinding/boss --user=nobody-else"},
			[]string{"create clusterrolebinding viewer --clusterrole=view --user=nobody", "label clusterrolebinding/boss a=b", "delete clusterrolebinding/boss"}},
		{"powerful-role-granted", []string{"create clusterrolebinding editor --clusterrole=edit --user=nobody"}, []string{"create rolebinding editor --clusterrole=edit --user=nobody"}},
		{"anonymous-granted", []string{"create rolebinding open --role=none --group=system:unauthenticated"}, []string{"create rolebinding closed --role=none --group=unauthenticated"}},
		{"everyone-granted", []string{"create clusterrolebinding all --clusterrole=none --group=system:authenticated"},
			[]string{"create clusterrolebinding some --clusterrole=none --group=system:serviceaccounts:NAMESPACE"}},
		{"wildcard-role", []string{"create clusterrole wild --verb=get --resource=*.*"}, []string{"create clusterrole own-group --verb=* --resource=*.apps"}},
		{"escalating-role", []string{"create role binder --verb=get,bind --resource=roles"}, []string{"create role reader --verb=get --resource=roles"}},
		{"secrets-dumped", []string{"get secrets -A", "get secrets -n kube-system"}, []string{"get secrets", "get configmaps -A"}},
		{"secret-read-burst", []string{"30 /api/v1/namespaces/NAMESPACE/secrets/a"}, []string{"29 /api/v1/namespaces/NAMESPACE/secrets/a"}},
		{"token-minted", []string{"create token default"}, []string{"create serviceaccount robot"}},
		{"permanent-token", []string{secret + "token}, type: kubernetes.io/service-account-token}"}, []string{secret + "opaque}}"}},
		{"client-certificate-requested", []string{certificateRequest(t, "login", "kubernetes.io/kube-apiserver-client")}, []string{certificateRequest(t, "mesh", "example.com/mesh")}},
		{"certificate-approved", []string{"certificate approve login"}, []string{"certificate deny mesh"}},
		{"pod-exec", []string{"exec target -- id", "attach target"}, []string{"logs target"}},
		{"debug-container", []string{"debug target --image=tools --profile=baseline"}, []string{"get pod/target --subresource=status"}},
		{"debug-container privileged-workload", []string{"debug second --image=tools --profile=sysadmin"}, nil},
		{"node-proxy", []string{"1 /api/v1/nodes/node-1/proxy/pods"}, []string{"1 /api/v1/nodes/node-1/proxy/metrics/cadvisor"}},
		{"admission-changed", []string{admission + "MutatingWebhookConfiguration}", admission + "ValidatingWebhookConfiguration}", "delete validatingwebhookconfiguration/empty"},
			[]string{"get mutatingwebhookconfigurations"}},
		{"events-erased", []string{"delete events --field-selector=involvedObject.name=target", "delete --raw /api/v1/namespaces/NAMESPACE/events"}, []string{"get events"}},
		{"nodeport-service", []string{"create service nodeport port --tcp=80"}, []string{"create service clusterip inner --tcp=80"}},
		{"external-service", []string{"create service loadbalancer outer --tcp=80", `patch service/inner -p {"spec":{"externalIPs":["192.0.2.1"]}}`},
			[]string{`patch service/outer -p {"spec":{"type":"ClusterIP"}}`}},
		{"denial-burst", []string{"20 /api/v1/nodes"}, []string{"19 /api/v1/nodes"}},
	}
}
