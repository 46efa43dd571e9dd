package chaos

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"

	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
)

type inflict func(*testing.T, *world, *shard, *rand.Rand) (heal func())

var faults = []struct {
	name    string
	inflict inflict
}{
	{"stall", toxic("timeout", `"timeout": 0`)},
	{"reset", toxic("reset_peer", `"timeout": 5`)},
	{"delay", toxic("latency", `"latency": 300, "jitter": 250`)},
	{"freeze", func(t *testing.T, _ *world, s *shard, _ *rand.Rand) func() {
		must(t, syscall.Kill(s.PID(), syscall.SIGSTOP))
		return func() { must(t, syscall.Kill(s.PID(), syscall.SIGCONT)) }
	}},
	{"kill", func(t *testing.T, _ *world, s *shard, _ *rand.Rand) func() {
		s.Stop()
		return func() { s.Resume(t) }
	}},
	{"empty disk", emptyDisk},
	// ClickHouse refuses inserts as on a full disk when it is told to keep more free than there is.
	{"full disk", func(t *testing.T, _ *world, s *shard, _ *rand.Rand) func() {
		const reserve = "ALTER TABLE kube_audits.records MODIFY SETTING min_free_disk_bytes_to_perform_insert = "
		s.Exec(t, reserve+"1000000000000000000")
		return func() { s.Exec(t, reserve+"0") }
	}},
}

// toxic harms one direction, of all connections or of about half.
func toxic(kind, attributes string) inflict {
	return func(t *testing.T, _ *world, s *shard, random *rand.Rand) func() {
		_, err := s.proxy.Toxics.AddToxicJson(strings.NewReader(fmt.Sprintf(`{"name": "fault", "type": %q, "stream": %q, "toxicity": %v, "attributes": {%s}}`,
			kind, []string{"upstream", "downstream"}[random.IntN(2)], []float64{0.5, 1}[random.IntN(2)], attributes)))
		must(t, err)
		return func() { must(t, s.proxy.Toxics.RemoveToxic(t.Context(), "fault")) }
	}
}

// emptyDisk expects every server to report the loss, and heals it as an operator would, by bringing the data back.
func emptyDisk(t *testing.T, w *world, s *shard, _ *rand.Rand) func() {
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
