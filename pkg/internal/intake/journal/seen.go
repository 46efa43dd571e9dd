package journal

import (
	"strings"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/nodes"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/schema"
	"kubeaudits.io/kube-audits/pkg/record"
)

// generationKeys is how many keys are remembered at least. Twice as many take about 10 MB.
const generationKeys = 200_000

// seenKeys tells for nearly every new record that it is not stored, which spares asking ClickHouse. It remembers the
// keys that were written last, and of all others only the latest time, for each day.
type seenKeys struct {
	young, old generation
	// atStart is by day, and forgotten by cluster and day.
	atStart   map[int64]int64
	forgotten map[clusterDay]int64
}

type clusterDay struct {
	cluster string
	day     int64
}

type generation struct {
	keys   map[uint64]struct{}
	latest map[clusterDay]int64
}

func newGeneration() generation {
	return generation{keys: map[uint64]struct{}{}, latest: map[clusterDay]int64{}}
}

func newSeenKeys(stored []nodes.Day) *seenKeys {
	s := &seenKeys{young: newGeneration(), atStart: map[int64]int64{}, forgotten: map[clusterDay]int64{}}
	for _, d := range stored {
		s.atStart[d.Last/schema.Day] = max(s.atStart[d.Last/schema.Day], d.Last)
	}
	return s
}

func hash(key record.Key) uint64 {
	return key.ID + uint64(key.Time)*0x9e3779b97f4a7c15
}

func (s *seenKeys) mayHave(r *record.Record) bool {
	_, young := s.young.keys[hash(r.Key)]
	_, old := s.old.keys[hash(r.Key)]
	day := r.Time / schema.Day
	return young || old || r.Time <= max(s.atStart[day], s.forgotten[clusterDay{r.Cluster, day}])
}

func (s *seenKeys) add(records []*record.Record) {
	for _, r := range records {
		if len(s.young.keys) == generationKeys {
			for at, latest := range s.old.latest {
				s.forgotten[at] = max(s.forgotten[at], latest)
			}
			s.young, s.old = newGeneration(), s.young
		}
		s.young.keys[hash(r.Key)] = struct{}{}
		if at := (clusterDay{r.Cluster, r.Time / schema.Day}); r.Time > s.young.latest[at] {
			at.cluster = strings.Clone(at.cluster) // It may be a part of a large text.
			s.young.latest[at] = r.Time
		}
	}
}
