package tail_test

import (
	"errors"
	"slices"
	"testing"
	"time"

	"kubeaudits.io/kube-audits/pkg/engine"
	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
	"kubeaudits.io/kube-audits/pkg/store"
	"kubeaudits.io/kube-audits/pkg/tail"
)

func TestAHubFollowsAStoreThatAProgramHasOpened(t *testing.T) {
	s, err := store.Open(t.Context(), store.Config{DSN: enginetest.Start(t, engine.Options{}).DSN()})
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	insert := func(id uint64, code int32) {
		r := &record.Record{Key: record.Key{Time: 1e15 + int64(id), ID: id}, Cluster: "c", Code: code}
		if err := s.Insert(t.Context(), []*record.Record{r}); err != nil {
			t.Fatal(err)
		}
	}
	insert(1, 403)
	hub, done := tail.NewHub(s), errors.New("done")
	go hub.Run(t.Context())
	var got []uint64
	denied := &query.Query{Until: query.Forever, Where: []query.Condition{query.HasCode{Code: 403}}}
	err = hub.Follow(t.Context(), denied, 1, func(r *record.Record, _ int64) error {
		if r == nil {
			return nil
		} else if got = append(got, r.ID); r.ID == 3 {
			return done
		}
		insert(1, 403)
		insert(2, 200)
		insert(3, 403)
		return nil
	})
	if !errors.Is(err, done) || !slices.Equal(got, []uint64{1, 3}) {
		t.Errorf("it gave %v, and then %v", got, err)
	}

	patterns := []store.Pattern{{Where: denied.Where, Burst: 2, Within: time.Second}, {Where: denied.Where, Burst: 3, Within: time.Second}, {Where: []query.Condition{query.HasCode{Code: 500}}}}
	matches, matchesErr := s.Matches(t.Context(), query.All(), patterns, 10)
	touched, err := s.Touched(t.Context(), patterns, 0, store.Span{To: query.Forever})
	if err != nil || matchesErr != nil || len(matches) != 1 || matches[0].Refused != 2 || !slices.Equal(touched, []int{0, 1}) {
		t.Errorf("the matches are %+v, %v, and the touched patterns %v, %v", matches, matchesErr, touched, err)
	}
}
