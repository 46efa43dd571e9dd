//go:build e2e && image

package e2e

import (
	"crypto/rand"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"
)

// "make verify-image" runs this.
func TestTheImage(t *testing.T) {
	tool, name := os.Getenv("CONTAINERS"), "kube-audits-test-"+strings.ToLower(rand.Text()[:8])
	t.Cleanup(func() {
		mustOutput(t, exec.Command(tool, "rm", "--force", name))
		mustOutput(t, exec.Command(tool, "volume", "rm", name))
	})
	r := newRelease(t, namespace)
	r.launch = func(t testing.TB, r *release, pod corev1.PodSpec) *process {
		return startProcess(t, exec.Command(tool, runArguments(t, r, pod, name)...))
	}
	r.installChart(t, "--set=image="+os.Getenv("IMAGE"))
	r.mark(t, "default", "before")
	// This takes the server's own rights in the cluster, too.
	r.tenant(t, "shop")

	pid := strings.TrimSpace(mustOutput(t, exec.Command(tool, "inspect", "--type=container", "--format={{.State.Pid}}", name)))
	wantTexts(t, readFile(t, "/proc/"+pid+"/status"), "CapBnd:\t0000000000000000", "NoNewPrivs:\t1")
	wantTexts(t, readFile(t, "/proc/"+pid+"/mountinfo"), " / ro,")

	mustOutput(t, exec.Command(tool, "kill", "--signal=KILL", name))
	<-r.server.exited
	mustOutput(t, exec.Command(tool, "rm", name))
	r.runPod(t)
	r.waitForMark(t, "before")
	r.mark(t, "default", "after")
}

// runArguments runs the pod's container as the Deployment says, but on this machine's loopback.
func runArguments(t testing.TB, r *release, pod corev1.PodSpec, name string) []string {
	container, account := pod.Containers[0], r.volume("account")
	writeFile(t, filepath.Join(account, "token"), r.accountToken(t, pod))
	writeFile(t, filepath.Join(account, "ca.crt"), readFile(t, r.hostCA.certFile))
	args := []string{
		"run", "--name=" + name, "--network=host", "--pull=never",
		fmt.Sprintf("--user=%d:%d", *pod.SecurityContext.RunAsUser, *pod.SecurityContext.RunAsGroup),
		fmt.Sprint("--read-only=", *container.SecurityContext.ReadOnlyRootFilesystem),
		"--env=KUBERNETES_SERVICE_HOST=127.0.0.1", "--env=KUBERNETES_SERVICE_PORT=" + portOf(r.host.url),
		"--volume=" + account + ":/var/run/secrets/kubernetes.io/serviceaccount:ro,z",
	}
	if filepath.Base(os.Getenv("CONTAINERS")) == "podman" {
		args = append(args, "--read-only-tmpfs=false") // A pod gets no /tmp.
	}
	if !*container.SecurityContext.AllowPrivilegeEscalation {
		args = append(args, "--security-opt=no-new-privileges")
	}
	for _, capability := range container.SecurityContext.Capabilities.Drop {
		args = append(args, "--cap-drop="+string(capability))
	}
	for _, mount := range container.VolumeMounts {
		if mount.ReadOnly {
			args = append(args, "--volume="+r.volume(mount.Name)+":"+mount.MountPath+":ro,z")
		} else {
			args = append(args, "--volume="+name+":"+mount.MountPath)
		}
	}
	// The folder above them keeps other users of this machine out.
	mustOutput(t, exec.Command("chmod", "-R", "a+rX", r.volume("")))
	args = append(append(args, container.Image), container.Args...)
	return append(args, "--bind-address=127.0.0.1", "--secure-port="+portOf(r.address))
}
