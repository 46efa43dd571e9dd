//go:build node

package e2enode

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"sigs.k8s.io/yaml"
)

const (
	manifest = "/etc/kubernetes/manifests/kube-apiserver.yaml"
	server   = "-n kube-audits -l app.kubernetes.io/name=kube-audits"
	// outage is longer than the webhook retries.
	outage   = 150 * time.Second
	password = "planted-in-a-secret"
)

func TestALifeOnANode(t *testing.T) {
	for _, step := range []struct {
		name string
		do   func(node)
	}{
		{"install", node.install},
		{"connect kubeadm", node.connectKubeadm},
		{"start the load", node.startLoad},
		{"the webhook outlasts a reinstall", node.reinstallUnderTheWebhook},
		{"an outage leaves a gap", node.leaveAGap},
		{"the agent fills it", node.startAgent},
		{"restart kube-apiserver", node.restartHost},
		{"kill kube-apiserver", func(n node) { n.restarting("kube-apiserver", func() { n.kill("kube-apiserver") }); n.awaitAnswers() }},
		{"restart both together", node.restartBoth},
		{"an outage in which the agent is killed", func(n node) { n.cordoned(func() { n.kill("agent") }) }},
		{"reinstall", func(n node) { n.reinstall(" --set agent.logFile=/var/log/kubernetes/audit/audit.log") }},
		{"each event of the log is stored once", node.compare},
		{"what is listed can be described", node.describe},
	} {
		if !t.Run(step.name, func(t *testing.T) { step.do(node{t}) }) {
			t.Log(node{t}.run("kubectl get pods -A 2>&1; tail -n 15 /var/log/pods/kube-audits_*/*/*.log 2>&1 || true"))
			return
		}
	}
}

func (n node) helmInstall() string {
	return n.line(n.blocks("installing.md", "# Installing")[0], "helm install")
}

func (n node) awaitAnswers() {
	n.Helper()
	n.await("kubectl get kubernetes-audits --field-selector max=1 --request-timeout 10s")
}

// mark makes a request, and waits for its record.
func (n node) mark(name string) {
	n.Helper()
	n.run("kubectl create configmap " + name)
	n.await("kubectl get kubernetes-audits -o name --field-selector verb=create,objectRef.name=" + name + " | grep .")
}

func (n node) install() {
	n.write("storage.yaml", n.read("testdata", "storage.yaml"))
	n.run("mkdir /var/lib/volume; kubectl apply -f storage.yaml")
	n.want("kubectl audits doctor", "this cluster has no APIService")
	n.want(n.helmInstall(), "The Service is new")
	n.awaitAnswers()
	n.want(`kubectl run trial --image none --dry-run=server --overrides '{"spec":{"priorityClassName":"system-cluster-critical"}}'`, "insufficient quota")
	n.want("kubectl get kubernetes-audits", "no audit event has arrived yet", "docs/connecting.md")
	n.want("kubectl audits doctor || echo status $?", "no audit event has arrived yet", "status 1")
	n.want("kubectl audits doctor --as nobody", "you may not list kubernetes-audits", "kube-audits:auditor")
}

func (n node) connectKubeadm() {
	steps := n.blocks("connecting.md", "### kubeadm")
	n.run(steps[0])

	// What an operator does in the editor.
	var config, addition map[string]any
	n.must(yaml.Unmarshal([]byte(n.run("kubectl -n kube-system get configmap kubeadm-config -o 'jsonpath={.data.ClusterConfiguration}'")), &config))
	n.must(yaml.Unmarshal([]byte(steps[1]), &addition))
	apiServer := config["apiServer"].(map[string]any)
	for key, list := range addition["apiServer"].(map[string]any) {
		apiServer[key] = append(apiServer[key].([]any), list.([]any)...)
	}
	edited, err := yaml.Marshal(config)
	n.must(err)
	n.write("patch.json", fmt.Sprintf(`{"data":{"ClusterConfiguration":%q}}`, edited))
	n.run("kubectl -n kube-system patch configmap kubeadm-config --type merge --patch-file patch.json")

	n.restarting("kube-apiserver", func() { n.run(steps[2]) })
	n.awaitAnswers()
	n.mark("connected")
}

// startLoad makes and deletes ten objects every second or so, until the file "load" is gone.
func (n node) startLoad() {
	var objects strings.Builder
	for i := range 10 {
		fmt.Fprintf(&objects, "---\n{apiVersion: v1, kind: ConfigMap, metadata: {name: load-%d}, data: {key: %s}}\n", i, strings.Repeat("v", 500))
	}
	n.write("load", objects.String())
	n.run(`setsid bash -c 'while [[ -e load ]]; do kubectl replace --force --wait=false --validate=false --request-timeout 5s -f load; sleep 1; done' &>/dev/null </dev/null &`)
	n.run("kubectl create secret generic planted --from-literal password=" + password)
}

func (n node) reinstall(flags string) {
	n.run("helm uninstall audits -n kube-audits; kubectl wait --for=delete --timeout 2m pods " + server)
	if notes := n.run(n.helmInstall() + flags); strings.Contains(notes, "The Service is new") {
		n.Errorf("senders are told to change:\n%s", notes)
	}
	n.awaitAnswers()
}

func (n node) reinstallUnderTheWebhook() {
	n.reinstall("")
	n.mark("reinstalled")
}

// cordoned keeps the server away for the length of an outage.
func (n node) cordoned(meanwhile func()) {
	n.run("kubectl cordon node1; kubectl delete pods " + server)
	end := time.After(outage)
	meanwhile()
	<-end
	n.run("kubectl uncordon node1")
	n.awaitAnswers()
}

func (n node) leaveAGap() {
	n.cordoned(func() {
		n.await("{ kubectl audits doctor || true; } | grep 'no pod is ready'")
	})
	n.mark("back")
	n.want("kubectl audits search --since 1h --verb patch --resource nodes", "the trail has a gap", "kube-audits was down")
	n.want("kubectl audits doctor || echo status $?", "cluster global has no records from", "status 1")
}

func (n node) startAgent() {
	before, _ := n.container("kube-apiserver")
	n.run(n.line(n.blocks("connecting.md", "# Connecting clusters")[0], "helm upgrade"))
	n.await("kubectl audits doctor --ignore disk")
	if after, _ := n.container("kube-apiserver"); after != before {
		n.Error("kube-apiserver was restarted")
	}
}

// restartHost also has the log rotated at every megabyte from here on.
func (n node) restartHost() {
	n.restarting("kube-apiserver", func() {
		n.run("sed 's/maxsize=100/maxsize=1/; s/maxbackup=10/maxbackup=1000/' " + manifest + " >edited.yaml; mv edited.yaml " + manifest)
	})
	n.awaitAnswers()
}

// restartBoth has the server start while kube-apiserver is away, as after a reboot.
func (n node) restartBoth() {
	n.run("mv " + manifest + " held.yaml")
	n.kill("kube-apiserver")
	n.restarting("kube-audits", func() { n.kill("kube-audits") })
	started, _ := n.container("kube-audits")
	n.await("grep 'Events are taken, and readers refused' /var/log/pods/kube-audits_*/kube-audits/*.log")
	time.Sleep(20 * time.Second)
	n.run("mv held.yaml " + manifest)
	n.awaitAnswers()
	if now, _ := n.container("kube-audits"); now != started {
		n.Error("the server did not last until its host was back")
	}
}

type eventKey struct{ AuditID, Stage string }

func (n node) count(lines string) map[eventKey]int {
	counts := map[eventKey]int{}
	for line := range strings.Lines(lines) {
		var key eventKey
		n.must(json.Unmarshal([]byte(line), &key))
		counts[key]++
	}
	return counts
}

func (n node) compare() {
	n.run("rm load")
	log := n.run("cat /var/log/kubernetes/audit/audit*.log | head -n -1")
	logged := n.count(log)
	n.mark("last")
	n.eventually("each event to be stored once", func() error {
		stored := n.count(n.run("kubectl audits search --since 2h -o jsonl"))
		var wrong []string
		for key := range logged {
			if stored[key] != 1 {
				wrong = append(wrong, fmt.Sprint(key, " is stored ", stored[key], " times"))
			}
		}
		if slices.Sort(wrong); len(wrong) > 0 {
			return fmt.Errorf("%d of %d are wrong, such as %q", len(wrong), len(logged), wrong[:min(5, len(wrong))])
		}
		return nil
	})
	files := len(strings.Fields(n.run("ls /var/log/kubernetes/audit")))
	_, pid := n.container("agent")
	n.Logf("%d events in %d files; the agent's %s", len(logged), files, n.run("grep VmHWM /proc/"+pid+"/status"))
	if len(logged) < 2000 || files < 3 {
		n.Error("that is too little load, or too few rotations")
	}
	n.want("kubectl audits search --since 2h secret/planted -n default", "create")
	n.run("! grep -r -e " + password + " -e $(printf " + password + " | base64) /var/log/kubernetes/audit")
	n.Log(n.run("kubectl audits doctor || true"))
}

func (n node) describe() {
	n.run("kubectl create clusterrolebinding planted --clusterrole cluster-admin --user mallory")
	n.await("kubectl get audit-findings -o name | grep .")
	n.run("kubectl describe audit-findings; kubectl describe audit-checks")
	for resource, selector := range map[string]string{"kubernetes-audits": "max=2", "audit-changes": "max=2", "audit-summaries": "by=verb,max=2"} {
		n.want("kubectl describe $(kubectl get "+resource+" -o name --field-selector "+selector+")", "API Version:")
	}
}
