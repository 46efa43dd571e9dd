package main

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/client-go/tools/pager"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
	"kubeaudits.io/kube-audits/pkg/engine"
	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
)

const batchSize = 20

// ledger is senders that retry as a webhook does, and their account of what was acknowledged.
type ledger struct {
	// A sender goes on to the next server after each failure.
	servers []*process
	stop    context.CancelFunc
	senders sync.WaitGroup

	// Every batch that was begun is acknowledged by the end, so their number is the whole account.
	begun, acknowledged, spooled atomic.Int64
}

func startSending(t *testing.T, servers ...*process) *ledger {
	l := &ledger{servers: servers}
	var sending context.Context
	sending, l.stop = context.WithCancel(t.Context())
	for sender := range 4 {
		l.senders.Go(func() {
			for sending.Err() == nil {
				l.send(t.Context(), sender, l.begun.Add(1))
			}
		})
	}
	l.awaitMore(t, &l.acknowledged)
	return l
}

func (l *ledger) send(ctx context.Context, server int, batch int64) {
	var body strings.Builder
	for i := range batchSize {
		fmt.Fprintf(&body, `{"auditID":"%d-%d","verb":"get","requestReceivedTimestamp":%q}`+"\n", batch, i, time.Now().Format(time.RFC3339Nano))
	}
	for ; ctx.Err() == nil; server++ {
		response, err := l.servers[server%len(l.servers)].Try(ctx, http.MethodPost, "/ingest/global", strings.NewReader(body.String()))
		if err == nil && response.Code == http.StatusAccepted {
			l.spooled.Add(1)
		}
		if err == nil && response.Code/100 == 2 {
			l.acknowledged.Add(1)
			return
		}
		time.Sleep(20 * time.Millisecond)
	}
}

func (l *ledger) awaitMore(t *testing.T, counter *atomic.Int64) {
	t.Helper()
	target := counter.Load() + 12
	enginetest.Eventually(t, "more batches are acknowledged", func() bool { return counter.Load() >= target })
}

// settle ends the sending, and checks that each acknowledged event is there once.
func (l *ledger) settle(t *testing.T) {
	t.Helper()
	l.awaitMore(t, &l.acknowledged)
	l.stop()
	l.senders.Wait()
	for _, server := range l.servers {
		enginetest.Eventually(t, "the spool is drained", func() bool { return len(spoolFiles(server)) == 0 })
	}

	seen := map[string]int{}
	client := l.servers[0].Clientset.AuditsV1().KubernetesAudits()
	pages := pager.New(func(ctx context.Context, options metav1.ListOptions) (runtime.Object, error) {
		return client.List(ctx, options)
	})
	servertest.Must(t, pages.EachListItem(t.Context(), metav1.ListOptions{FieldSelector: "since=0", Limit: 5000}, func(item runtime.Object) error {
		seen[string(item.(*auditsv1.KubernetesAudit).AuditID)]++
		return nil
	}))
	lost, doubled, want := 0, 0, int(l.begun.Load())*batchSize
	for n := range want {
		count := seen[fmt.Sprintf("%d-%d", 1+n/batchSize, n%batchSize)]
		lost, doubled = lost+max(0, 1-count), doubled+max(0, count-1)
	}
	var counted struct {
		Total int `json:"total_items"`
	}
	servertest.Must(t, json.Unmarshal(l.servers[0].Get(t, "/v1/kubernetes-audits?start_time=0&end_time=9999999999&page_size=1&page=1").Body, &counted))
	if lost != 0 || doubled != 0 || counted.Total != want {
		t.Errorf("of %d events, %d are lost and %d doubled, and %d are counted", want, lost, doubled, counted.Total)
	}
	t.Logf("%d events acknowledged, %d of them from the spool", want, l.spooled.Load()*batchSize)
}

func spoolFiles(p *process) []string {
	files, _ := filepath.Glob(filepath.Join(p.dir, "spool", "*.spool"))
	return files
}

func TestNothingIsLostWhenTheServerOrItsEngineDies(t *testing.T) {
	t.Parallel()
	p := startServer(t)
	l := startSending(t, p)
	for range 2 {
		_ = p.stop(syscall.SIGKILL)
		p.start(t)
		l.awaitMore(t, &l.acknowledged)

		servertest.Must(t, syscall.Kill(p.enginePID(t), syscall.SIGKILL))
		l.awaitMore(t, &l.spooled)
		enginetest.Eventually(t, "the engine is back", func() bool { return p.Get(t, "/apis/kubeaudits.io/v1/kubernetes-audits?limit=1").Code == http.StatusOK })
	}
	if err := p.stop(syscall.SIGTERM); err != nil {
		t.Errorf("after SIGTERM: %v", err)
	}
	p.start(t)
	l.settle(t)
}

func TestNothingIsLostInAnOutageWithACrash(t *testing.T) {
	t.Parallel()
	node := enginetest.Start(t, engine.Options{})
	p := startServer(t, "--clickhouse-dsn", node.DSN())
	l := startSending(t, p)
	node.Stop()
	l.awaitMore(t, &l.spooled)
	_ = p.stop(syscall.SIGKILL)

	// A write that the crash cut short, under the name it has while it is written and under its last.
	whole, err := os.ReadFile(spoolFiles(p)[0])
	servertest.Must(t, err)
	for _, name := range []string{"0000000000000000001.spool.partial", "0000000000000000002.spool"} {
		servertest.Must(t, os.WriteFile(filepath.Join(p.dir, "spool", name), whole[:len(whole)/2], 0o600))
	}
	p.start(t)
	l.awaitMore(t, &l.spooled)
	node.Resume(t)
	l.settle(t)
}

func TestNothingIsLostWhenOneOfTwoReplicasRestarts(t *testing.T) {
	t.Parallel()
	node := enginetest.Start(t, engine.Options{})
	a, b := startServer(t, "--clickhouse-dsn", node.DSN()), startServer(t, "--clickhouse-dsn", node.DSN())
	l := startSending(t, a, b)
	for signal, replica := range map[syscall.Signal]*process{syscall.SIGTERM: a, syscall.SIGKILL: b} {
		_ = replica.stop(signal)
		l.awaitMore(t, &l.acknowledged)
		replica.start(t)
	}
	l.settle(t)
}
