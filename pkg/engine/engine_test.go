package engine_test

import (
	"fmt"
	"net"
	"strings"
	"syscall"
	"testing"

	"github.com/ClickHouse/clickhouse-go/v2"

	"kubeaudits.io/kube-audits/pkg/engine"
	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
)

func TestOnlyThePasswordGetsIn(t *testing.T) {
	node := enginetest.Start(t, engine.Options{})
	if !strings.HasPrefix(node.Address(), "127.0.0.1:") {
		t.Errorf("it listens on %s", node.Address())
	}
	pid := node.PID()
	for _, auth := range []clickhouse.Auth{{Username: "default"}, {Username: engine.User}, {Username: engine.User, Password: "wrong"}} {
		conn, err := clickhouse.Open(&clickhouse.Options{Addr: []string{node.Address()}, Auth: auth})
		if err != nil {
			t.Fatal(err)
		}
		if err := conn.Exec(t.Context(), "SELECT 1"); err == nil {
			t.Errorf("%+v got in", auth)
		}
		conn.Close()
	}
	// An engine that aborts after a refused login no longer answers.
	if got := node.Count(t, "SELECT count() FROM numbers(3)"); got != 3 || node.PID() != pid {
		t.Errorf("afterwards it counted %d, in process %d rather than %d", got, node.PID(), pid)
	}
}

func TestAStrangerOnThePortIsNotTakenForTheEngine(t *testing.T) {
	stranger, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer stranger.Close()
	e, err := engine.Start(t.Context(), engine.Options{Dir: t.TempDir(), Port: stranger.Addr().(*net.TCPAddr).Port})
	if err == nil {
		e.Stop()
	}
	if err == nil || !strings.Contains(err.Error(), "Address already in use") {
		t.Errorf("the start ended with %v", err)
	}
}

func TestAFreePortIsKeptForItsServer(t *testing.T) {
	kept := map[int]bool{}
	for range 500 {
		port, err := engine.FreePort()
		if err != nil || kept[port] {
			t.Fatalf("after %d ports came %d, which was given before, or %v", len(kept), port, err)
		}
		kept[port] = true
	}
	for port := range kept {
		listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", port))
		if err != nil {
			t.Fatal(err)
		}
		listener.Close()
	}
}

func TestIsRestartedWithItsData(t *testing.T) {
	node := enginetest.Start(t, engine.Options{})
	node.Exec(t, "CREATE DATABASE d", "CREATE TABLE d.t ENGINE = MergeTree ORDER BY number AS SELECT number FROM numbers(5)")
	pid := node.PID()
	if err := syscall.Kill(pid, syscall.SIGKILL); err != nil {
		t.Fatal(err)
	}
	enginetest.Eventually(t, "it is restarted", func() bool { return node.PID() != pid })
	if got := node.Count(t, "SELECT count() FROM d.t"); got != 5 {
		t.Errorf("%d rows are left", got)
	}
	node.Stop()
	if err := syscall.Kill(node.PID(), 0); err == nil {
		t.Error("it outlived Stop")
	}
}
