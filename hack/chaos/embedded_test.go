package chaos

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/spf13/pflag"

	"kubeaudits.io/kube-audits/pkg/apiserver"
	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
)

var smallDisk = flag.String("small-disk", "", "an empty folder on a file system of a few hundred MiB, which is then filled as a fault")

// serveVariable makes the test's program a server, so that it can be killed.
const serveVariable = "CHAOS_SERVE"

func TestMain(m *testing.M) {
	if os.Getenv(serveVariable) == "" {
		m.Run()
		return
	}
	options, flags := apiserver.NewStandaloneOptions(), pflag.NewFlagSet("standalone", pflag.ExitOnError)
	for _, set := range options.Flags().FlagSets {
		flags.AddFlagSet(set)
	}
	_ = flags.Parse(os.Args[1:]) // It exits on an error.
	server, err := apiserver.New(context.Background(), options)
	if err == nil {
		err = server.Run(context.Background())
	}
	fmt.Fprintln(os.Stderr, err)
	os.Exit(1)
}

// embedded is a server with the embedded engine, in a process of its own.
type embedded struct {
	*servertest.Server
	dir     string
	args    []string
	process *exec.Cmd
}

func startEmbedded(t *testing.T, dir string, args ...string) *embedded {
	_, port := freeAddress(t)
	e := &embedded{dir: dir, args: append(args, "--data-dir", dir, "--secure-port", fmt.Sprint(port))}
	t.Cleanup(func() { e.kill(); must(t, os.RemoveAll(dir)) })
	e.start(t)
	return e
}

// start returns when the server answers reads.
func (e *embedded) start(t *testing.T, args ...string) {
	t.Helper()
	e.process = exec.Command(os.Args[0], slices.Concat(e.args, args)...)
	e.process.Env, e.process.Stderr = append(os.Environ(), serveVariable+"=1"), os.Stderr
	must(t, e.process.Start())
	enginetest.Eventually(t, "the server answers", func() bool {
		if kubeconfig := filepath.Join(e.dir, "kubeconfig"); e.Server == nil {
			if _, err := os.Stat(kubeconfig); err != nil {
				return false
			}
			e.Server = &servertest.Server{Client: servertest.Connect(t, kubeconfig)}
		}
		response, _ := e.Try(t.Context(), http.MethodGet, records+"?limit=1", nil)
		return response.Code == http.StatusOK
	})
}

func (e *embedded) kill() {
	_ = e.process.Process.Kill()
	_ = e.process.Wait()
}

// fillDisk leaves no byte free.
func fillDisk(t *testing.T) (free func()) {
	file, err := os.CreateTemp(*smallDisk, "filler")
	must(t, err)
	for _, size := range []int{1 << 20, 4096} {
		for err = nil; err == nil; {
			_, err = file.Write(make([]byte, size))
		}
	}
	if file.Close(); !errors.Is(err, syscall.ENOSPC) {
		t.Fatal(err)
	}
	return func() { must(t, os.Remove(file.Name())) }
}

var serverFaults = []fault{
	{"kill the server", func(t *testing.T, w *world, _ *rand.Rand) func() {
		w.embedded.kill()
		return func() { w.embedded.start(t) }
	}},
	{"kill the engine", func(t *testing.T, w *world, _ *rand.Rand) func() {
		// It may be gone already, if this fault came before.
		_ = exec.Command("pkill", "-KILL", "-P", fmt.Sprint(w.embedded.process.Process.Pid)).Run()
		return func() {}
	}},
}

var diskFaults = []fault{
	{"full disk", func(t *testing.T, _ *world, _ *rand.Rand) func() { return fillDisk(t) }},
	{"start on a full disk", func(t *testing.T, w *world, _ *rand.Rand) func() {
		// The reserve may have been used by the fault before, and is filled within seconds.
		w.embedded.awaitReserve(t)
		w.embedded.kill()
		free := fillDisk(t)
		w.embedded.start(t)
		return free
	}},
}

func (e *embedded) awaitReserve(t *testing.T) {
	enginetest.Eventually(t, "the reserve is whole", func() bool {
		info, err := os.Stat(filepath.Join(e.dir, "reserve"))
		return err == nil && info.Size() == 16<<20
	})
}

func TestOneServerWithTheEmbeddedEngine(t *testing.T) {
	faults, dir := slices.Concat(serverFaults, clientFaults, copyFaults), t.TempDir()
	if *smallDisk != "" {
		faults, dir = append(faults, diskFaults...), *smallDisk
	}
	w := &world{alerts: startAlertmanager(t), copies: newCopies(t)}
	w.embedded = startEmbedded(t, filepath.Join(dir, "data"), append(w.copies.flags(), "--alertmanager-url", w.alerts.url)...)
	w.servers = []*servertest.Server{w.embedded.Server}
	w.run(t, faults)
}
