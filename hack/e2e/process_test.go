//go:build e2e

package e2e

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"kubeaudits.io/kube-audits/pkg/engine"
)

// process is a program that runs in the background.
type process struct {
	command *exec.Cmd
	log     string
	exited  chan struct{}
}

// startProcess runs the command until the test ends, or the test binary dies.
func startProcess(t testing.TB, command *exec.Cmd) *process {
	t.Helper()
	log, err := os.CreateTemp(cluster.dir, filepath.Base(command.Path)+"-*.log")
	must(t, err)
	defer log.Close()
	command.Stdout, command.Stderr = log, log
	command.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	p := &process{command: command, log: log.Name(), exited: make(chan struct{})}
	started := make(chan error)
	go func() {
		// The parent-death signal comes when the thread that started the child ends.
		runtime.LockOSThread()
		defer close(p.exited)
		started <- command.Start()
		_ = command.Wait() // Every process here ends by being killed.
	}()
	must(t, <-started)
	t.Cleanup(p.Kill)
	return p
}

// Kill ends the process and waits for that.
func (p *process) Kill() {
	_ = p.command.Process.Kill() // It fails only if the process has ended already.
	<-p.exited
}

// Output returns what the process has written so far, to standard output and error.
func (p *process) Output(t testing.TB) string {
	t.Helper()
	return readFile(t, p.log)
}

// WaitFor waits until check passes, and fails at once if the process ends before that.
func (p *process) WaitFor(t testing.TB, what string, check func() error) {
	t.Helper()
	eventually(t, what, func() error {
		select {
		case <-p.exited:
			if err := check(); err != nil {
				t.Fatalf("%s ended before %s: %v; see %s", p.command.Path, what, err, p.log)
			}
			return nil
		default:
			return check()
		}
	})
}

// WaitForOutput waits until the process has written the text.
func (p *process) WaitForOutput(t testing.TB, text string) {
	t.Helper()
	p.WaitFor(t, fmt.Sprintf("%q", text), func() error {
		if output := p.Output(t); !strings.Contains(output, text) {
			return fmt.Errorf("%s has not written %q: %s", p.command, text, output[max(0, len(output)-2000):])
		}
		return nil
	})
}

// output runs a command and returns its standard output. The error includes its standard error.
func output(command *exec.Cmd) (string, error) {
	var stderr bytes.Buffer
	command.Stderr = &stderr
	stdout, err := command.Output()
	if err != nil {
		err = fmt.Errorf("%s: %w: %s", strings.Join(command.Args, " "), err, &stderr)
	}
	return string(stdout), err
}

func mustOutput(t testing.TB, command *exec.Cmd) string {
	t.Helper()
	stdout, err := output(command)
	must(t, err)
	return stdout
}

// freeAddress returns 127.0.0.1 with a port that is not in use.
func freeAddress(t testing.TB) string {
	t.Helper()
	port, err := engine.FreePort()
	must(t, err)
	return fmt.Sprint("127.0.0.1:", port)
}

func portOf(address string) string {
	return address[strings.LastIndex(address, ":")+1:]
}
