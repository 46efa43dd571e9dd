package main

import (
	"bytes"
	"errors"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
	"kubeaudits.io/kube-audits/pkg/engine"
	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
)

// asProgram makes the test binary behave as kube-audits, so that it can be killed like the real one.
const asProgram = "KUBE_AUDITS_TEST_AS_PROGRAM"

func TestMain(m *testing.M) {
	if os.Getenv(asProgram) != "" {
		main()
		return
	}
	os.Exit(m.Run())
}

func program(args ...string) *exec.Cmd {
	command := exec.Command(os.Args[0], args...)
	command.Env = append(os.Environ(), asProgram+"=1", "CLICKHOUSE_DSN=")
	return command
}

// process is a standalone server that keeps its folder and port when it is started again.
type process struct {
	*servertest.Client
	dir     string
	args    []string
	command *exec.Cmd
}

func startServer(t *testing.T, args ...string) *process {
	t.Helper()
	port, err := engine.FreePort()
	servertest.Must(t, err)
	p := &process{dir: t.TempDir()}
	p.args = append([]string{"standalone", "--data-dir", p.dir, "--secure-port", strconv.Itoa(port)}, args...)
	t.Cleanup(func() {
		_ = p.stop(syscall.SIGKILL)
		if t.Failed() {
			t.Log(p.log())
		}
	})
	p.start(t)
	return p
}

func (p *process) start(t *testing.T) {
	t.Helper()
	log, err := os.OpenFile(filepath.Join(p.dir, "log"), os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	servertest.Must(t, err)
	defer log.Close()
	starts := strings.Count(p.log(), "is ready at")
	p.command = program(p.args...)
	p.command.Stdout, p.command.Stderr = log, log
	servertest.Must(t, p.command.Start())
	enginetest.Eventually(t, "the server has started", func() bool { return strings.Count(p.log(), "is ready at") > starts })
	if p.Client == nil {
		p.Client = servertest.Connect(t, filepath.Join(p.dir, "kubeconfig"))
	}
	enginetest.Eventually(t, "the server is ready", func() bool {
		response, err := p.Try(t.Context(), http.MethodGet, "/readyz", nil)
		return err == nil && response.Code == http.StatusOK
	})
}

func (p *process) log() string {
	log, _ := os.ReadFile(filepath.Join(p.dir, "log"))
	return string(log)
}

func (p *process) stop(signal syscall.Signal) error {
	return errors.Join(p.command.Process.Signal(signal), p.command.Wait())
}

// enginePID returns the process that was given the server's folder, or 0.
func (p *process) enginePID(t *testing.T) int {
	t.Helper()
	files, err := filepath.Glob("/proc/[0-9]*/cmdline")
	servertest.Must(t, err)
	for _, file := range files {
		if args, _ := os.ReadFile(file); strings.Contains(string(args), "--path="+p.dir+"/") {
			pid, err := strconv.Atoi(filepath.Base(filepath.Dir(file)))
			servertest.Must(t, err)
			return pid
		}
	}
	return 0
}

func TestTheEngineNeverOutlivesTheServer(t *testing.T) {
	t.Parallel()
	p := startServer(t)
	output, err := program("standalone", "--data-dir", p.dir, "--secure-port", "0").CombinedOutput()
	if err == nil || !strings.Contains(string(output), "in use by another kube-audits server") {
		t.Errorf("a second server on the folder: %v, %s", err, output)
	}
	if p.enginePID(t) == 0 {
		t.Fatal("the engine was not found")
	}
	_ = p.stop(syscall.SIGKILL)
	enginetest.Eventually(t, "the engine is gone", func() bool { return p.enginePID(t) == 0 })
}

func TestTheWelcomeHasNoLogLines(t *testing.T) {
	t.Parallel()
	p := startServer(t, "--import", "../../artifacts/sample-audit.jsonl")
	if log := p.log(); !strings.Contains(log, "74 imported") || regexp.MustCompile(`(?m)^[IW]\d{4} `).MatchString(log) {
		t.Errorf("the output is:\n%s", log)
	}
}

func TestNoSecretIsLogged(t *testing.T) {
	t.Parallel()
	const secrets = "../../pkg/apiserver/testdata/secrets.jsonl"
	p := startServer(t, "--import", secrets, "-v=4")
	events, err := os.ReadFile(secrets)
	servertest.Must(t, err)
	for line := range bytes.Lines(events) {
		p.Post(t, "global", line[:len(line)-3])
		p.Post(t, "global", bytes.Replace(line, []byte(`"verb":`), []byte(`"verb":1,"x":`), 1))
	}
	answer := p.Get(t, "/apis/kubeaudits.io/v1/audit-changes")
	servertest.Must(t, p.stop(syscall.SIGTERM))
	if log := p.log(); answer.Code != http.StatusOK || !strings.Contains(log, "Rejected an event") || strings.Contains(log, "CANARY") {
		t.Errorf("the answer has the code %d, and the log is:\n%s", answer.Code, log)
	}
}

func TestBadFlagsAreAllNamed(t *testing.T) {
	t.Parallel()
	command := program("serve", "--data-dir", t.TempDir(), "--cluster-name", "a b", "--retention", "6m", "--clickhouse-cluster", "c")
	command.Env = append(command.Env, "KUBERNETES_SERVICE_HOST=")
	output, err := command.CombinedOutput()
	for _, want := range []string{"--cluster-name", "--retention", "--clickhouse-dsn", "--kubeconfig"} {
		if err == nil || !strings.Contains(string(output), want) {
			t.Errorf("%s is not named: %v, %s", want, err, output)
		}
	}
}
