// Package checks tests promises that span the repository.
package checks

import (
	"os/exec"
	"regexp"
	"strings"
	"testing"
)

func TestClientsCompileWithoutTheServer(t *testing.T) {
	const module = "kubeaudits.io/kube-audits/"
	output, err := exec.Command("go", "list", "-deps",
		module+"pkg/generated/clientset/...", module+"pkg/fakeclient", module+"docs/examples/...").CombinedOutput()
	if err != nil || !strings.Contains(string(output), "k8s.io/client-go/rest\n") {
		t.Fatalf("go list: %v: %s", err, output)
	}
	server := regexp.MustCompile(`(?m)^(github.com/ClickHouse/|github.com/ebitengine/|k8s.io/apiserver/|` + module + `pkg/(apiserver|engine|store)).*`)
	for _, name := range server.FindAllString(string(output), -1) {
		t.Errorf("clients import %s", name)
	}
}
