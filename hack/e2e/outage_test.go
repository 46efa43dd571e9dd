//go:build e2e

package e2e

import (
	"fmt"
	"net/http"
	"os/exec"
	"testing"

	clientcmdapi "k8s.io/client-go/tools/clientcmd/api"
)

func TestAServerStartsWithoutItsHost(t *testing.T) {
	r := newRelease(t, namespace)
	r.installChart(t)
	sender := r.sender(t, chartCluster+"-apiserver")
	endpoint := &clientcmdapi.Cluster{Server: sender.Config.Host, TLSServerName: sender.Config.ServerName, CertificateAuthority: sender.Config.CAFile}
	kubelet, reader := newUser(t, "kubelet", endpoint, &clientcmdapi.AuthInfo{}), newUser(t, "admin", endpoint, r.Admin.credentials)

	r.host.Kill()
	r.server.Kill()
	r.server = startProcess(t, exec.Command("kube-audits", r.server.command.Args[1:]...))
	r.server.WaitFor(t, "it is ready", func() error { return kubelet.check("/readyz") })
	sendAccount(t, sender, chartCluster, "default", "early")
	for _, u := range []*user{kubelet, reader} {
		wantCode(t, u, http.StatusServiceUnavailable, []string{apiPath + "/kubernetes-audits", ownRoute, "/metrics"})
	}

	r.host.process = startProcess(t, exec.Command("kube-apiserver", r.host.command.Args[1:]...))
	r.server.WaitFor(t, "it answers through its host", func() error {
		if _, err := r.Admin.TryKubectl("get", "--raw", apiPath+"/kubernetes-audits"); err != nil {
			return fmt.Errorf("%w\n%s", err, r.server.Output(t))
		}
		return nil
	})
	r.waitForMark(t, "early")
	wantCode(t, kubelet, http.StatusUnauthorized, []string{apiPath + "/kubernetes-audits"})
}
