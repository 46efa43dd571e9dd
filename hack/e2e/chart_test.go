//go:build e2e

package e2e

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/util/yaml"
)

// template renders the chart with the image and the retention of render's overlay.
func template(t testing.TB, values string) (objects []unstructured.Unstructured, err error) {
	text, err := helm(t, cluster.Admin, "template", "audits", chart(), "--values", writeFile(t, filepath.Join(t.TempDir(), "values.yaml"), values),
		"--set=image=registry.example.com/kube-audits:dev,retention.all=365d")
	for document := range strings.SplitSeq(text, "\n---\n") {
		var object unstructured.Unstructured
		if must(t, yaml.Unmarshal([]byte(document), &object.Object)); object.Object != nil {
			objects = append(objects, object)
		}
	}
	return objects, err
}

// byName leaves out what Kustomize leaves to config/credentials.sh, and Helm to its flags.
func byName(objects []unstructured.Unstructured) map[string]any {
	all := map[string]any{}
	for _, object := range objects {
		unstructured.RemoveNestedField(object.Object, "spec", "caBundle")
		if object.GetAnnotations()["helm.sh/resource-policy"] != "" {
			object.SetAnnotations(nil)
		}
		if kind := object.GetKind(); kind != "Namespace" && (kind != "Secret" || object.Object["data"] == nil) {
			all[kind+"/"+object.GetName()] = object.Object
		}
	}
	return all
}

func TestTheChartAndKustomizeInstallTheSame(t *testing.T) {
	for values, components := range map[string][]string{
		"": {"since-namespace-creation", "unused-rights"},
		"{sinceNamespaceCreation: false, unusedRights: false}": nil,
		"{clickhouse: {existingSecret: kube-audits-clickhouse}, tls: {certManager: true}, prometheus: {enabled: true}}": {
			"external-clickhouse", "cert-manager", "prometheus", "since-namespace-creation", "unused-rights",
		},
	} {
		objects, err := template(t, values)
		must(t, err)
		if diff := cmp.Diff(byName(render(t, components...)), byName(objects)); diff != "" {
			t.Errorf("with %q (-Kustomize +Helm):\n%s", values, diff)
		}
	}
}

func TestEveryValueOfTheChartIsAccepted(t *testing.T) {
	objects, err := template(t, `
clusterName: host.example
imagePullSecrets: [pull]
existingSendersSecret: my-senders
pubsub: {accounts: {push@example.com: [a, b]}, audiences: ["https://audits.example.com/ingest/-/pubsub"]}
tls: {existingSecret: my-tls, existingAuthority: PEM}
service: {type: LoadBalancer, annotations: {a: b}}
ingress: {host: audits.example.com, className: nginx, tlsSecret: public}
retention: {routine: 14d, size: 40Gi}
archive: {url: "s3://audit/prod?region=eu-west-1", keySecret: seal, credentialsSecret: aws, existingClaim: archive, interval: 30s, existing: true, retention: 730d, routineRetention: 90d}
serviceAccount: {annotations: {a: b}}
forward: {sinks: [{name: siem, otlp: "https://collector:4318", tokenFile: token}], existingSecret: sinks}
findings: {disabled: [nodeport-service]}
alertmanager: {urls: ["http://alertmanager:9093"], existingSecret: my-alertmanager}
views: [{namespace: shop, select: ["cluster=prod"]}]
aggregateToAdmin: false
resources: {limits: {memory: 8Gi}}
tolerations: [{key: a, operator: Exists}]
agent: {logFile: /var/log/kubernetes/audit.log, stateDir: /opt/state, nodeSelector: {a: b}, resources: {limits: {memory: 99Mi}}}
priorityClassName: system-cluster-critical
extraArgs: [--query-timeout=1m]`)
	must(t, err)
	all := toJSON(t, objects)
	wantTexts(t, all, "--cluster-name=host.example", "--ingest-pubsub-account=push@example.com=a,b", "--routine-retention=14d", "--retention-size=40Gi",
		"--alertmanager-url=http://alertmanager:9093", "my-alertmanager", "--query-timeout=1m", "my-senders", "my-tls", `"caBundle":"UEVN"`, "nodeport-service", "8Gi",
		"--archive=s3://audit/prod?region=eu-west-1", "--seal-interval=30s", "--seal-existing", "--archive-retention=730d", "--archive-routine-retention=90d",
		`"secretRef":{"name":"aws"}`, `"claimName":"archive"`, "--forward-file=", "https://collector:4318", `"secret":{"name":"sinks"}`,
		"/host/var/log/kubernetes/audit.log", "/opt/state", "99Mi", "host.example-apiserver.token", "system-cluster-critical")
	for _, unwanted := range []string{`"kind":"Secret"`, `"kind":"PriorityClass"`, "--ingest-client-ca-file", "aggregate-to-admin"} {
		if strings.Contains(all, unwanted) {
			t.Errorf("the chart has %s", unwanted)
		}
	}
	if ingress := toJSON(t, byName(objects)["Ingress/kube-audits"]); strings.Count(ingress, `"path":`) != 1 || !strings.Contains(ingress, `"path":"/ingest/"`) {
		t.Errorf("the Ingress is %s", ingress)
	}
	// The harness has made the installed Service an ExternalName, which cannot become this one.
	objects = slices.DeleteFunc(objects, func(object unstructured.Unstructured) bool { return object.GetKind() == "Service" })
	cluster.Admin.Kubectl(t, "apply", "--dry-run=server", "--validate=strict", "-f", listFile(t, objects))
	admitPod(t, unstructured.Unstructured{Object: byName(objects)["Deployment/kube-audits"].(map[string]any)})
}

func TestTheChartNamesBadValues(t *testing.T) {
	for values, want := range map[string]string{
		"retension: {all: 1d}":        "retension",
		"agent: {logFile: audit.log}": "/agent/logFile",
		"retention: {routine: 14}":    "/retention/routine",
		"senders: {a: ['prod,test']}": "/senders/a/0",
		"views: [{namespace: a, select: [cluster=prod,objectRef.namespace=a]}]": "/views/0/select/1",
		"{senders: {a: [a]}, existingSendersSecret: b}":                         "exclude each other",
		"tls: {certManager: true, existingSecret: a}":                           "exclude each other",
		"tls: {existingSecret: absent}":                                         "no ca.crt in the Secret absent",
		"pubsub: {audiences: [a]}":                                              "need each other",
	} {
		_, err := template(t, values)
		wantTexts(t, fmt.Sprint(err), want)
	}
}
