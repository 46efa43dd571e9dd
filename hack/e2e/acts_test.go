//go:build e2e

package e2e

import (
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// act does kubectl's arguments, creates a manifest, applies one after "apply ", or gets "TIMES PATH".
// Whether it worked is read from the trail.
func (u *user) act(t *testing.T, namespace, act string) {
	t.Helper()
	act = strings.ReplaceAll(act, "NAMESPACE", namespace)
	args := strings.Fields(act)
	if times, err := strconv.Atoi(args[0]); err == nil {
		for range times {
			u.Get(t, args[1])
		}
		return
	}
	manifest, applies := strings.CutPrefix(act, "apply ")
	if applies {
		args = []string{"apply", "--server-side", "-f", "-"}
	} else if strings.HasPrefix(act, "{") {
		args = []string{"create", "--validate=false", "-f", "-"}
	}
	command := u.Command("kubectl", append([]string{"-n", namespace}, args...)...)
	command.Stdin = strings.NewReader(manifest)
	// The node has no container to connect to.
	if _, err := output(command); err != nil && !slices.Contains([]string{"exec", "attach", "logs", "cp", "port-forward"}, args[0]) {
		t.Error(err)
	}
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
