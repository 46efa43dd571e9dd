//go:build e2e

package e2e

import (
	"crypto/tls"
	"fmt"
	"net/http"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	clientcmdapi "k8s.io/client-go/tools/clientcmd/api"
	certutil "k8s.io/client-go/util/cert"
)

func TestNewCredentialsNeedNoRestart(t *testing.T) {
	cluster.credentials(t, "server", "127.0.0.1", "audits.example.com", "::1")
	cluster.credentials(t, "token", "added")
	cluster.credentials(t, "apply")
	deployment, err := cluster.Admin.Kube.AppsV1().Deployments(namespace).Get(t.Context(), "kube-audits", metav1.GetOptions{})
	must(t, err)
	cluster.mountVolumes(t, deployment.Spec.Template.Spec)

	roots, err := certutil.NewPool(cluster.directEndpoint().CertificateAuthority)
	must(t, err)
	eventually(t, "the new certificate", func() error {
		conn, err := tls.Dial("tcp", cluster.address, &tls.Config{RootCAs: roots, ServerName: "audits.example.com"})
		if err != nil {
			return err
		}
		return conn.Close()
	})
	token := strings.TrimSpace(readFile(t, cluster.path("credentials", "senders", "added", "token")))
	sender := newUser(t, "added", cluster.directEndpoint(), &clientcmdapi.AuthInfo{Token: token})
	eventually(t, "the new token", func() error {
		if response := sender.Post(t, "added", []byte(`{"kind":"EventList","items":[]}`)); response.Code != http.StatusOK {
			return fmt.Errorf("%d: %s", response.Code, response.Body)
		}
		return nil
	})
}

func TestTheCredentialsScriptNamesBadInput(t *testing.T) {
	for args, want := range map[string]string{
		"token a,b":                              "not a cluster name",
		"token ../up":                            "not a cluster name",
		"token":                                  "Usage",
		"certificate " + strings.Repeat("a", 46): "at most 45 characters",
		"server https://example.com":             "neither a DNS name nor an IP address",
		"apply":                                  "run the command 'server' first",
	} {
		_, err := output(exec.Command(filepath.Join(root, "config", "credentials.sh"), append([]string{t.TempDir()}, strings.Fields(args)...)...))
		wantTexts(t, fmt.Sprint(err), want)
	}
}
