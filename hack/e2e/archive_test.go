//go:build e2e

package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/client-go/tools/clientcmd"

	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
)

const s3Key, s3Secret = "archivist", "not-a-real-secret"

// kubeAudits is a command of the server's program, with the credentials of startS3.
func kubeAudits(args ...string) *exec.Cmd {
	command := exec.Command(filepath.Join(root, "bin", "kube-audits"), args...)
	command.Env = append(os.Environ(), "AWS_ACCESS_KEY_ID="+s3Key, "AWS_SECRET_ACCESS_KEY="+s3Secret, "AWS_EC2_METADATA_DISABLED=true")
	return command
}

type standalone struct {
	*process
	*servertest.Client
}

func startStandalone(t testing.TB, flags ...string) standalone {
	dir := t.TempDir()
	p := startProcess(t, kubeAudits(append([]string{"standalone", "--data-dir", dir, "--secure-port", "0"}, flags...)...))
	kubeconfig := filepath.Join(dir, "kubeconfig")
	p.WaitFor(t, "its kubeconfig", func() error { _, err := os.Stat(kubeconfig); return err })
	s := standalone{p, servertest.Connect(t, kubeconfig)}
	p.WaitFor(t, "an answer", func() error { _, err := s.names(t); return err })
	return s
}

func (s standalone) names(t testing.TB) (names []string, _ error) {
	list, err := s.Clientset.AuditsV1().KubernetesAudits().List(t.Context(), metav1.ListOptions{FieldSelector: "since=0"})
	if err != nil {
		return nil, err
	}
	for _, item := range list.Items {
		names = append(names, item.Cluster+"/"+item.Name)
	}
	return names, nil
}

func (s standalone) awaitSame(t testing.TB, as standalone) {
	t.Helper()
	want, err := as.names(t)
	must(t, err)
	s.WaitFor(t, "the same records", func() error {
		if got, err := s.names(t); err != nil || !slices.Equal(got, want) || len(want) == 0 {
			return fmt.Errorf("it has %d of %d records: %w", len(got), len(want), err)
		}
		return nil
	})
}

// startS3 runs SeaweedFS on loopback, with the bucket "audit", which has object lock.
func startS3(t testing.TB) (*process, *minio.Client) {
	if os.Getenv("WEED") == "" {
		t.Fatal("WEED is not set; run these tests with make e2e")
	}
	dir, address := t.TempDir(), freeAddress(t)
	config := writeFile(t, filepath.Join(dir, "s3.json"),
		`{"identities":[{"name":"a","credentials":[{"accessKey":"`+s3Key+`","secretKey":"`+s3Secret+`"}],"actions":["Admin","Read","Write","List"]}]}`)
	args := []string{"server", "-dir", dir, "-ip", "127.0.0.1", "-master.volumeSizeLimitMB", "16", "-volume.max", "50", "-master.telemetry=false",
		"-s3", "-s3.config", config, "-s3.port", portOf(address), "-s3.port.iceberg", "0"}
	for _, port := range []string{"master.port", "master.port.grpc", "volume.port", "volume.port.grpc", "filer.port", "filer.port.grpc", "s3.port.grpc"} {
		args = append(args, "-"+port, portOf(freeAddress(t)))
	}
	command := exec.Command(os.Getenv("WEED"), args...)
	command.Dir = dir
	weed := startProcess(t, command)
	client, err := minio.New(address, &minio.Options{Creds: credentials.NewStaticV4(s3Key, s3Secret, ""), Region: "us-east-1", MaxRetries: 1})
	must(t, err)
	weed.WaitFor(t, "a bucket", func() error {
		return client.MakeBucket(t.Context(), "audit", minio.MakeBucketOptions{ObjectLocking: true})
	})
	mode, days, unit := minio.Compliance, uint(1), minio.Days
	must(t, client.SetObjectLockConfig(t.Context(), "audit", &mode, &days, &unit))
	return weed, client
}

func TestAnArchiveInS3(t *testing.T) {
	weed, client := startS3(t)
	key, endpoint := filepath.Join(t.TempDir(), "key"), "?endpoint="+client.EndpointURL().String()
	mustOutput(t, kubeAudits("keygen", key))
	url := "s3://audit/prod" + endpoint
	says := func(command *exec.Cmd, ok bool, want string) error {
		if out, err := command.CombinedOutput(); (err == nil) != ok || !strings.Contains(string(out), want) {
			return fmt.Errorf("%s: want %q, got: %s", command.Args[1], want, out)
		}
		return nil
	}
	with := func(name string, more ...string) *exec.Cmd {
		return kubeAudits(append([]string{name, "--archive", url, "--public-key", key + ".pub"}, more...)...)
	}
	start := []string{"standalone", "--data-dir", t.TempDir(), "--secure-port", "0", "--seal-key-file", key, "--archive"}
	must(t, says(kubeAudits(append(start, "s3://missing"+endpoint)...), false, "NoSuchBucket"))
	stranger := kubeAudits(append(start, url)...)
	stranger.Env = append(stranger.Env, "AWS_SECRET_ACCESS_KEY=wrong")
	must(t, says(stranger, false, "SignatureDoesNotMatch"))

	server := startStandalone(t, "--archive", url, "--seal-key-file", key, "--seal-interval", "1s")
	server.Ingest(t, "blue", servertest.SampleLog(t))
	eventually(t, "a seal", func() error { return says(with("verify", "--max-age", "1h"), true, "Verified 74 records") })
	must(t, weed.command.Process.Signal(syscall.SIGSTOP))
	server.Ingest(t, "green", servertest.SampleLog(t))
	time.Sleep(3 * time.Second)
	must(t, weed.command.Process.Signal(syscall.SIGCONT))
	eventually(t, "the archive to catch up", func() error {
		return says(with("verify", "--max-age", "1h", "--kubeconfig", server.Kubeconfig), true, "The server has 148 records")
	})

	fresh := startStandalone(t)
	must(t, says(with("restore", "--kubeconfig", fresh.Kubeconfig), true, "Restored 148 records"))
	fresh.awaitSame(t, server)

	// Object lock keeps the version, but lets a marker hide it.
	must(t, client.RemoveObject(t.Context(), "audit", "prod/seals/000000/0000000002.seal", minio.RemoveObjectOptions{}))
	must(t, says(with("verify"), false, "0000000002.seal: it is missing"))
}

// The comparison is a list of kubernetes-audits, so it goes through the host and needs the right to all of them.
func TestOnlyAnAuditorComparesRecordsWithAnArchive(t *testing.T) {
	sample := filepath.Join(root, "pkg", "archive", "testdata", "archive-1")
	tenant := cluster.NewTenant(t, "kube-audits:namespace-reader")
	for want, who := range map[string]*user{"it was deleted from the server": cluster.Auditor, "is forbidden": tenant} {
		out, _ := kubeAudits("verify", "--archive", "file:"+sample+"/archive", "--public-key", sample+"/key.pub", "--kubeconfig", who.Kubeconfig).CombinedOutput()
		if !strings.Contains(string(out), want) {
			t.Errorf("want %q, got %.500s", want, out)
		}
	}
}

// One server gets the records by the webhook's protocol, and another by OTLP through a Collector, which starts late.
func TestForwardingToKubeAuditsAndThroughACollector(t *testing.T) {
	direct, behind, dir, address := startStandalone(t), startStandalone(t), t.TempDir(), freeAddress(t)
	config, err := clientcmd.LoadFromFile(direct.Kubeconfig)
	must(t, err)
	for _, target := range config.Clusters {
		target.Server += "/ingest/-"
	}
	must(t, clientcmd.WriteToFile(*config, filepath.Join(dir, "direct")))
	server := startStandalone(t, "--forward-file", writeFile(t, filepath.Join(dir, "sinks.yaml"),
		`sinks: [{name: direct, kubeconfig: direct}, {name: collector, otlp: "http://`+address+`"}]`))
	server.Ingest(t, "blue", servertest.SampleLog(t))
	server.Ingest(t, "green", servertest.SampleLog(t))
	direct.awaitSame(t, server)

	program := strings.TrimSpace(mustOutput(t, exec.Command(filepath.Join(root, "hack", "collector.sh"))))
	startProcess(t, exec.Command(program, "--config", writeFile(t, filepath.Join(dir, "collector.yaml"), fmt.Sprintf(`
receivers: {otlp: {protocols: {http: {endpoint: %q}}}}
exporters: {otlp_http: {endpoint: %q, headers: {Authorization: %q}, tls: {ca_pem: %q}}}
service: {telemetry: {metrics: {level: none}}, pipelines: {logs: {receivers: [otlp], exporters: [otlp_http]}}}`,
		address, behind.Config.Host+"/ingest/-", "Bearer "+behind.Config.BearerToken, behind.Config.CAData))))
	behind.awaitSame(t, server)
}
