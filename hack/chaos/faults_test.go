package chaos

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"os"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
)

type inflict func(*testing.T, *world, *rand.Rand) (heal func())

type fault struct {
	name    string
	inflict inflict
}

func (w *world) anyShard(random *rand.Rand) *shard {
	return w.shards[random.IntN(len(w.shards))]
}

var shardFaults = []fault{
	{"stall", toxic("timeout", `"timeout": 0`)},
	{"reset", toxic("reset_peer", `"timeout": 5`)},
	{"delay", toxic("latency", `"latency": 300, "jitter": 250`)},
	{"freeze", func(t *testing.T, w *world, random *rand.Rand) func() {
		s := w.anyShard(random)
		must(t, syscall.Kill(s.PID(), syscall.SIGSTOP))
		return func() { must(t, syscall.Kill(s.PID(), syscall.SIGCONT)) }
	}},
	{"kill", func(t *testing.T, w *world, random *rand.Rand) func() {
		s := w.anyShard(random)
		s.Stop()
		return func() { s.Resume(t) }
	}},
	{"empty disk", emptyDisk},
	// ClickHouse refuses inserts as on a full disk when it is told to keep more free than there is.
	{"full disk", func(t *testing.T, w *world, random *rand.Rand) func() {
		s := w.anyShard(random)
		const reserve = "ALTER TABLE kube_audits.records MODIFY SETTING min_free_disk_bytes_to_perform_insert = "
		s.Exec(t, reserve+"1000000000000000000")
		return func() { s.Exec(t, reserve+"0") }
	}},
}

// toxic harms one direction, of all connections or of about half.
func toxic(kind, attributes string) inflict {
	return func(t *testing.T, w *world, random *rand.Rand) func() {
		s := w.anyShard(random)
		_, err := s.proxy.Toxics.AddToxicJson(strings.NewReader(fmt.Sprintf(`{"name": "fault", "type": %q, "stream": %q, "toxicity": %v, "attributes": {%s}}`,
			kind, []string{"upstream", "downstream"}[random.IntN(2)], []float64{0.5, 1}[random.IntN(2)], attributes)))
		must(t, err)
		return func() { must(t, s.proxy.Toxics.RemoveToxic(t.Context(), "fault")) }
	}
}

// emptyDisk expects every server to report the loss, and heals it as an operator would, by bringing the data back.
func emptyDisk(t *testing.T, w *world, random *rand.Rand) func() {
	s := w.anyShard(random)
	s.Stop()
	must(t, os.Rename(s.dir, s.dir+".kept"))
	s.Resume(t)
	for _, server := range w.servers {
		enginetest.Eventually(t, "the loss is reported", func() bool {
			response := server.Get(t, records+"?limit=1")
			if response.Code == http.StatusOK {
				t.Fatal("a list was answered without a shard")
			}
			return strings.Contains(string(response.Body), "has lost records")
		})
	}
	return func() {
		s.Stop()
		must(t, os.RemoveAll(s.dir))
		must(t, os.Rename(s.dir+".kept", s.dir))
		s.Resume(t)
	}
}

// clientFaults are what one user can do. The ledger expects all answers and alerts as ever.
var clientFaults = []fault{
	{"large patches", func(t *testing.T, w *world, random *rand.Rand) func() {
		w.postPatches(t, random, *largePatches, 2_800_000)
		return func() {}
	}},
	{"costly reads", func(t *testing.T, w *world, random *rand.Rand) func() {
		var tests []string
		for i := range 30 {
			tests = append(tests, fmt.Sprintf(`requestObject.sets("op%d")`, i))
		}
		ctx, stop := context.WithCancel(t.Context())
		var reads sync.WaitGroup
		for _, path := range []string{"namespace-audits?watch=1&", "namespace-audits?", "namespace-audit-summaries?fieldSelector=by=verb&", "namespace-audit-findings?"} {
			reads.Go(func() {
				_, _ = w.servers[0].Try(ctx, http.MethodGet, "/apis/kubeaudits.io/v1/namespaces/greedy/"+path+"filter="+url.QueryEscape(strings.Join(tests, " || ")), nil)
			})
		}
		w.postPatches(t, random, *largePatches, 1_000_000)
		return func() { stop(); reads.Wait() }
	}},
}

// postPatches sends refused patches that are costly to parse. They are dated now, apart from the ledger's events.
func (w *world) postPatches(t *testing.T, random *rand.Rand, count, size int) {
	for range count {
		event := fmt.Sprintf(`{"auditID":"patch-%d","level":"Request","stage":"ResponseComplete","verb":"patch","user":{"username":"greedy"},"responseStatus":{"code":422},`+
			`"objectRef":{"apiGroup":"apps","resource":"deployments","namespace":"greedy","name":"web"},"requestReceivedTimestamp":%q,"requestObject":[%s{"path":"/privileged","op0":1}]}`,
			random.Uint64(), time.Now().Format(time.RFC3339Nano), strings.Repeat("0,", size/2))
		// It may be refused, if another fault is not over.
		_, _ = w.servers[0].Try(t.Context(), http.MethodPost, "/ingest/global", strings.NewReader(event))
	}
}
