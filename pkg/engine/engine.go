// Package engine finds, starts and supervises the embedded ClickHouse. It runs in a child process and
// is reached over its native protocol, so the store treats it like any other ClickHouse.
package engine

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"time"

	"k8s.io/klog/v2"
)

const (
	firstRestartDelay = 200 * time.Millisecond
	maxRestartDelay   = 10 * time.Second
)

// Options configure an engine. Only Dir is required.
type Options struct {
	// Dir holds the data. The caller makes sure that no other engine uses it.
	Dir string
	// Progress is told when the library has to be fetched.
	Progress io.Writer
	// Port is the loopback port. By default a free one is chosen at every start.
	Port int
	// Password is that of User. By default it is generated.
	Password string
	// ExtraConfig and ExtraUsers are XML for ClickHouse's configuration and its list of users.
	ExtraConfig, ExtraUsers string
}

// Engine is a running ClickHouse that is restarted whenever it dies.
type Engine struct {
	options Options
	library string
	current atomic.Pointer[process]
	cancel  context.CancelFunc
	stopped chan struct{}
}

// Start returns once the engine accepts connections. The context limits only the start.
func Start(ctx context.Context, options Options) (*Engine, error) {
	var err error
	if options.Dir, err = filepath.Abs(options.Dir); err != nil {
		return nil, err
	}
	if options.Password == "" {
		options.Password = rand.Text()
	}
	if options.Progress == nil {
		options.Progress = os.Stderr
	}
	e := &Engine{options: options, stopped: make(chan struct{})}
	if e.library, err = FindLibrary(ctx, options.Progress); err != nil {
		return nil, err
	}
	if err := errors.Join(os.MkdirAll(options.Dir, 0o700), writeConfig(&options)); err != nil {
		return nil, fmt.Errorf("preparing the embedded ClickHouse: %w", err)
	}
	if err := e.launch(ctx); err != nil {
		return nil, err
	}
	ctx, e.cancel = context.WithCancel(context.WithoutCancel(ctx))
	go e.supervise(ctx)
	return e, nil
}

// Address returns where the engine listens now. It can change when the engine is restarted.
func (e *Engine) Address() string {
	return e.current.Load().address
}

// DSN returns a connection string with the password, for the current address.
func (e *Engine) DSN() string {
	return "clickhouse://" + User + ":" + e.options.Password + "@" + e.Address()
}

// Dial connects to the engine, wherever it listens now.
func (e *Engine) Dial(ctx context.Context) (net.Conn, error) {
	p := e.current.Load()
	select {
	case <-p.exited:
		// The port is free for anyone to take, and must not be sent the password.
		return nil, errors.New("the embedded ClickHouse is not running")
	default:
		return new(net.Dialer).DialContext(ctx, "tcp", p.address)
	}
}

// PID returns the ID of the engine's current process.
func (e *Engine) PID() int {
	return e.current.Load().command.Process.Pid
}

// Stop ends the engine and waits for it. It needs no orderly shutdown: an insert is on disk before it
// is acknowledged, and a merge that is cut short is done again.
func (e *Engine) Stop() {
	e.cancel()
	<-e.stopped
}

func (e *Engine) launch(ctx context.Context) error {
	port := e.options.Port
	if port == 0 {
		var err error
		if port, err = FreePort(); err != nil {
			return err
		}
	}
	address := net.JoinHostPort("127.0.0.1", strconv.Itoa(port))
	p, err := startProcess(ctx, address, append([]string{childArgument, e.library}, arguments(e.options.Dir, port)...))
	if err != nil {
		return fmt.Errorf("starting the embedded ClickHouse: %w", err)
	}
	e.current.Store(p)
	go p.yieldMerges()
	return nil
}

func (e *Engine) supervise(ctx context.Context) {
	defer close(e.stopped)
	for {
		p := e.current.Load()
		select {
		case <-ctx.Done():
			p.kill()
			return
		case <-p.exited:
		}
		err := p.failure()
		for delay := firstRestartDelay; err != nil; delay = min(2*delay, maxRestartDelay) {
			klog.ErrorS(err, "Restarting the embedded ClickHouse", "after", delay)
			select {
			case <-ctx.Done():
				return
			case <-time.After(delay):
			}
			err = e.launch(ctx)
		}
	}
}
