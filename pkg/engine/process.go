package engine

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"

	"k8s.io/klog/v2"
)

// process is one run of the engine.
type process struct {
	address string
	command *exec.Cmd
	// listening is closed when the engine says so. A connection would not prove it: another process may have the port.
	listening chan struct{}
	exited    chan struct{}
	// lastWords is the end of its output, which may be read once exited is closed.
	lastWords []string
}

// startProcess runs this executable with args, and waits until it listens on address.
func startProcess(ctx context.Context, address string, args []string) (*process, error) {
	executable, err := selfExecutable()
	if err != nil {
		return nil, err
	}
	p := &process{address: address, command: exec.Command(executable, args...), listening: make(chan struct{}), exited: make(chan struct{})}
	p.command.Args[0] = os.Args[0]
	p.command.SysProcAttr = childAttributes()
	_, stdinErr := p.command.StdinPipe()
	output, outputErr := p.command.StderrPipe()
	if err := errors.Join(stdinErr, outputErr); err != nil {
		return nil, err
	}
	started := make(chan error)
	go p.run(output, started)
	if err := <-started; err != nil {
		return nil, err
	}
	select {
	case <-p.listening:
		return p, nil
	case <-p.exited:
		return nil, p.failure()
	case <-ctx.Done():
		p.kill()
		return nil, ctx.Err()
	}
}

func (p *process) run(output io.Reader, started chan<- error) {
	// Linux sends the parent-death signal when the thread that started the child ends.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	defer close(p.exited)
	err := p.command.Start()
	if started <- err; err != nil {
		return
	}
	p.follow(output)
	_ = p.command.Wait() // failure reads the outcome from ProcessState.
}

// follow reads the engine's output to its end.
func (p *process) follow(output io.Reader) {
	const keptLines, keptBytes = 5, 1000
	var up bool
	for lines := bufio.NewReader(output); ; {
		line, err := lines.ReadString('\n')
		switch line = strings.TrimSpace(line[:min(len(line), keptBytes)]); {
		case line == listeningLine && !up:
			up = true
			close(p.listening)
		case line != "":
			klog.V(2).InfoS("ClickHouse", "output", line)
			if !up && slices.Contains(p.lastWords, failureLine) {
				// This line has the cause. The engine would now wait at its prompt for ever.
				_ = p.command.Process.Kill()
			}
			p.lastWords = append(p.lastWords[max(0, len(p.lastWords)-keptLines+1):], line)
		}
		if err != nil {
			return
		}
	}
}

func (p *process) kill() {
	_ = p.command.Process.Kill() // It fails only if the process has ended already.
	<-p.exited
}

func (p *process) failure() error {
	return fmt.Errorf("%s: %s", p.command.ProcessState, strings.Join(p.lastWords, " | "))
}
