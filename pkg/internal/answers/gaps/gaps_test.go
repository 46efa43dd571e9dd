package gaps

import (
	"math/rand/v2"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"kubeaudits.io/kube-audits/pkg/record"
)

// The oracle sorts all times, and looks at each pair of neighbours.
func TestGapsDoNotDependOnTheOrderOfArrival(t *testing.T) {
	for seed := range uint64(200) {
		random, now := rand.New(rand.NewPCG(seed, 0)), time.Now()
		tracker := Open(Config{File: filepath.Join(t.TempDir(), "absent"), Threshold: time.Duration(30+random.IntN(300)) * time.Second})
		times := []int64{now.UnixMicro()}
		for range 150 {
			times = append(times, now.Add(-time.Duration(random.IntN(10_000))*time.Second).UnixMicro())
		}
		for post := range slices.Chunk(times, 1+random.IntN(50)) {
			var heard Heard
			for _, at := range post {
				heard.Add(&record.Record{Key: record.Key{Time: at}})
				// Neither of these is a sign of life.
				heard.Add(&record.Record{Key: record.Key{Time: at - 77e6}, Verb: "watch", Stage: "ResponseComplete"})
				heard.Add(&record.Record{Key: record.Key{Time: now.AddDate(random.IntN(5000)+1, 0, 0).UnixMicro()}})
			}
			tracker.Note("a", &heard, false)
		}
		slices.Sort(times)
		var want []Gap
		for i := range times[1:] {
			if from, to := time.UnixMicro(times[i]), time.UnixMicro(times[i+1]); to.Sub(from) >= tracker.config.Threshold {
				want = append(want, Gap{Cluster: "a", From: from, To: to})
			}
		}
		if diff := cmp.Diff(want, tracker.gapsOf("a", span{To: now.UnixMicro()}, now)); diff != "" {
			t.Fatalf("seed %d (-want +got):\n%s", seed, diff)
		}
	}
}

func TestSecondsCountsOverlappingGapsOnce(t *testing.T) {
	at := func(second int64) time.Time { return time.Unix(second, 0) }
	gaps := []Gap{{From: at(90), To: at(200)}, {From: at(20), To: at(50)}, {From: at(0), To: at(40)}, {From: at(25), To: at(30)}}
	if got := Seconds(gaps, at(10), at(100)); got != 50 {
		t.Errorf("got %d s, want 50", got)
	}
}
