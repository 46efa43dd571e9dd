package plugin

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net/url"
	"slices"
	"testing"
	"time"

	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
	"kubeaudits.io/kube-audits/pkg/internal/client/trail"
)

func TestFollowSurvivesARestart(t *testing.T) {
	const stored = 2*trail.PageSize + 1
	dir := t.TempDir()
	b := newBench(t, "--data-dir", dir)
	b.log(t, "global", slices.Repeat([]object{request("ann get 200 /pods//shop/p")}, stored)...)

	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	reader, writer := io.Pipe()
	ended, first := make(chan error, 1), *b
	go func() {
		defer writer.Close()
		ended <- first.execute(ctx, writer, io.Discard, "search", "-n=shop", "--follow", "--limit=0", "--filter=verb == 'get'", "-o=jsonpath={.auditID}")
	}()
	lines := bufio.NewScanner(reader)
	want := func(id string) {
		t.Helper()
		if !lines.Scan() || lines.Text() != id {
			t.Fatalf("got %q, want %q", lines.Text(), id)
		}
	}
	for i := range stored {
		want(fmt.Sprint(i))
	}
	send := func(id string) {
		b.log(t, "global", request("ann list 200 /pods//shop/"), request("ann get 200 /pods//shop/p", `"auditID":"`+id+`"`))
	}
	send("live")
	want("live")

	// The record in between arrives at another port, where the follower cannot have seen it.
	address, err := url.Parse(b.Config.Host)
	servertest.Must(t, err)
	b.Stop()
	b.Server = servertest.Start(t, "--data-dir", dir)
	send("between")
	b.Stop()
	b.Server = servertest.Start(t, "--data-dir", dir, "--secure-port", address.Port())
	send("after")
	want("between")
	want("after")

	cancel()
	if lines.Scan() {
		t.Errorf("%q was printed too", lines.Text())
	}
	servertest.Must(t, <-ended)
}
