//go:build e2e

package e2e

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/util/yaml"
	clientcmdapi "k8s.io/client-go/tools/clientcmd/api"
)

const serviceAccount = "system:serviceaccount:kube-audits:kube-audits"

// render builds the overlay of docs/installing.md with these components.
func render(t testing.TB, components ...string) (objects []unstructured.Unstructured) {
	dir := t.TempDir()
	config, err := filepath.Rel(dir, filepath.Join(root, "config"))
	must(t, err)
	var paths []string
	for _, component := range components {
		paths = append(paths, filepath.Join(config, "components", component))
	}
	writeFile(t, filepath.Join(dir, "kustomization.yaml"), toJSON(t, map[string]any{
		"resources": []string{filepath.Join(config, "base")}, "components": paths,
		"images": []map[string]string{{"name": "kube-audits", "newName": "registry.example.com/kube-audits"}},
		"patches": []map[string]any{{
			"target": map[string]string{"kind": "Deployment|StatefulSet", "name": "kube-audits"},
			"patch":  "- {op: add, path: /spec/template/spec/containers/0/args/-, value: --retention=365d}",
		}},
	}))
	decoder := yaml.NewYAMLToJSONDecoder(strings.NewReader(cluster.Admin.Kubectl(t, "kustomize", dir)))
	for {
		var object unstructured.Unstructured
		err := decoder.Decode(&object)
		if errors.Is(err, io.EOF) {
			return objects
		}
		must(t, err)
		objects = append(objects, object)
	}
}

func listFile(t testing.TB, objects []unstructured.Unstructured) string {
	list := map[string]any{"apiVersion": "v1", "kind": "List", "items": objects}
	return writeFile(t, filepath.Join(t.TempDir(), "list.json"), toJSON(t, list))
}

// builtIn leaves out the objects whose CRDs this cluster lacks.
func builtIn(objects []unstructured.Unstructured) []unstructured.Unstructured {
	return slices.DeleteFunc(slices.Clone(objects), func(object unstructured.Unstructured) bool {
		return slices.Contains([]string{"cert-manager.io", "monitoring.coreos.com"}, object.GroupVersionKind().Group)
	})
}

func TestEveryComponentIsAccepted(t *testing.T) {
	for _, test := range []struct {
		components, wantKinds []string
	}{
		{nil, []string{"Deployment", "PersistentVolumeClaim"}},
		{[]string{"external-clickhouse"}, []string{"StatefulSet", "PodDisruptionBudget"}},
		{[]string{"cert-manager"}, []string{"Deployment", "Certificate"}},
		{[]string{"prometheus"}, []string{"Deployment", "ServiceMonitor", "PrometheusRule"}},
		{[]string{"prometheus", "external-clickhouse", "cert-manager"}, []string{"StatefulSet", "Certificate", "ServiceMonitor"}},
	} {
		t.Run(strings.Join(append([]string{"base"}, test.components...), "+"), func(t *testing.T) {
			objects := render(t, test.components...)
			var kinds []string
			for _, object := range objects {
				kinds = append(kinds, object.GetKind())
				if strings.HasSuffix(object.GetKind(), "Role") && strings.Contains(toJSON(t, object.Object["rules"]), "*") {
					t.Errorf("%s has a wildcard", object.GetName())
				}
				if object.GroupVersionKind().Group == "apps" {
					admitPod(t, object)
				}
			}
			wantTexts(t, strings.Join(kinds, " "), test.wantKinds...)
			if slices.Contains(kinds, "StatefulSet") && (slices.Contains(kinds, "Deployment") || slices.Contains(kinds, "PersistentVolumeClaim")) {
				t.Errorf("the base's workload is left beside the StatefulSet: %s", kinds)
			}
			cluster.Admin.Kubectl(t, "apply", "--dry-run=server", "--validate=strict", "-f", listFile(t, builtIn(objects)))
		})
	}
}

// admitPod has the workload's pod admitted to our namespace, which enforces the restricted level.
func admitPod(t *testing.T, workload unstructured.Unstructured) {
	var decoded struct {
		Spec struct {
			Template             corev1.PodTemplateSpec
			VolumeClaimTemplates []corev1.PersistentVolumeClaim
		}
	}
	must(t, yaml.Unmarshal([]byte(toJSON(t, workload.Object)), &decoded))
	pod := &corev1.Pod{ObjectMeta: metav1.ObjectMeta{Name: "trial"}, Spec: decoded.Spec.Template.Spec}
	for _, claim := range decoded.Spec.VolumeClaimTemplates {
		source := corev1.VolumeSource{PersistentVolumeClaim: &corev1.PersistentVolumeClaimVolumeSource{ClaimName: claim.Name}}
		pod.Spec.Volumes = append(pod.Spec.Volumes, corev1.Volume{Name: claim.Name, VolumeSource: source})
	}
	container := &pod.Spec.Containers[0]
	wantTexts(t, fmt.Sprint(container.Image, container.Args), "registry.example.com/", "--retention=365d")
	// The flags are parsed before --help is heeded.
	mustOutput(t, cluster.Admin.Command("kube-audits", append(container.Args, "--help")...))

	pods, dryRun := cluster.Admin.Kube.CoreV1().Pods(namespace), metav1.CreateOptions{DryRun: []string{metav1.DryRunAll}}
	_, err := pods.Create(t.Context(), pod, dryRun)
	must(t, err)
	container.SecurityContext.Capabilities = nil
	_, err = pods.Create(t.Context(), pod, dryRun)
	wantTexts(t, fmt.Sprint(err), `violates PodSecurity "restricted`)
}

func TestTheScraperReadsMetricsAndNoRecords(t *testing.T) {
	scraper := slices.DeleteFunc(builtIn(render(t, "prometheus")), func(object unstructured.Unstructured) bool {
		return !strings.Contains(object.GetName(), "metrics")
	})
	cluster.Admin.Kubectl(t, "apply", "-f", listFile(t, scraper))
	token := strings.TrimSpace(cluster.Admin.Kubectl(t, "-n", namespace, "create", "token", "kube-audits-metrics"))
	prometheus := newUser(t, "prometheus", cluster.directEndpoint(), &clientcmdapi.AuthInfo{Token: token})
	wantTexts(t, string(prometheus.Get(t, "/metrics").Body), "kube_audits_clickhouse_up 1")
	wantCode(t, prometheus, http.StatusForbidden, readRoutes)
}

func TestTheRBACExamplesGrantWhatTheySay(t *testing.T) {
	examples := filepath.Join(root, "artifacts", "rbac-examples.yaml")
	cluster.Admin.Kubectl(t, "apply", "-f", examples)
	t.Cleanup(func() { cluster.Admin.Kubectl(t, "delete", "-f", examples) })
	for _, test := range []struct {
		as, get string
		allowed bool
	}{
		{"--as=alice --as-group=security@example.com", "kubernetes-audits", true},
		{"--as=bob --as-group=team@example.com", "namespace-audits -n default", true},
		{"--as=bob --as-group=team@example.com", "namespace-audits -n kube-system", false},
		{"--as=system:serviceaccount:monitoring:dashboard", "audit-summaries --field-selector by=verb", true},
		{"--as=system:serviceaccount:monitoring:dashboard", "kubernetes-audits", false},
	} {
		_, err := cluster.Admin.TryKubectl(strings.Fields("get " + test.get + " " + test.as)...)
		if (err == nil) != test.allowed || (err != nil && !strings.Contains(err.Error(), "Forbidden")) {
			t.Errorf("%s, get %s: %v", test.as, test.get, err)
		}
	}
}

func TestTheAPIServicesCertificateIsVerified(t *testing.T) {
	const settings = "jsonpath={.spec.insecureSkipTLSVerify}{.spec.caBundle}"
	// Applying the base again, as an upgrade does, must keep the bundle.
	applied := cluster.Admin.Kubectl(t, "apply", "--dry-run=server", "-f", filepath.Join(root, "config", "base", "apiservice.yaml"), "-o", settings)
	if current := cluster.Admin.Kubectl(t, "get", apiService, "-o", settings); !strings.HasPrefix(current, "LS0t") || applied != current {
		t.Errorf("the APIService has %.40q, and would have %.40q", current, applied)
	}
}

func TestTheServiceAccountIsNeverForbidden(t *testing.T) {
	// A token that is new to the server makes it ask for both kinds of review.
	wantCode(t, cluster.NewUser(t).Direct(t), http.StatusForbidden, []string{ownRoute})
	var resources []string
	for _, event := range cluster.host.loggedEvents(t) {
		if event.User.Username != serviceAccount || event.ObjectRef == nil {
			continue
		}
		resources = append(resources, event.ObjectRef.Resource)
		if event.ResponseStatus.Code == http.StatusForbidden {
			t.Errorf("%s %s was forbidden", event.Verb, event.RequestURI)
		}
	}
	wantTexts(t, strings.Join(resources, " "), "configmaps", "tokenreviews", "subjectaccessreviews")
	for line := range strings.Lines(cluster.server.Output(t)) {
		if strings.Contains(line, "forbidden") {
			t.Errorf("the server logged: %s", line)
		}
	}
	wantTexts(t, string(cluster.Admin.Get(t, "/metrics").Body), `flow_schema="kube-audits-reviews",priority_level="workload-high"`)
}
