package alerts

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"kubeaudits.io/kube-audits/pkg/internal/rules"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

func TestACostlyRuleOrUserDelaysOnlyTheirOwnAlerts(t *testing.T) {
	cheap, costly := &rules.Rule{Name: "cheap"}, &rules.Rule{Name: "costly"}
	b := newBacklog()
	add := func(rule *rules.Rule, user string, count, bytes int) {
		for range count {
			b.add(rule, &record.Record{User: record.User{Name: user}, RequestURI: strings.Repeat("x", bytes)})
		}
	}
	add(cheap, "flood", 10_000, 0)
	add(cheap, "huge", 100, turnBytes)
	for i := range 100 {
		add(costly, fmt.Sprint("user-", i), 10, 0)
	}
	turn := func() line {
		l, entries := b.next(t.Context())
		took := time.Millisecond
		if l.rule == costly || l.large || l.user == "flood" {
			took = time.Second
		}
		b.done(l, len(entries), took)
		return l
	}
	for range 20 {
		turn()
	}
	for _, user := range []string{"user-7", "huge", "newcomer"} {
		add(cheap, user, 1, 0)
		for turns := 1; turn() != (line{cheap, sender{user: user}}); turns++ {
			if turns > 5 {
				t.Fatalf("a small request of %s waits for more than %d turns", user, turns)
			}
		}
	}
}

func TestTheHorizonWaitsForWhatIsNotSentYet(t *testing.T) {
	now := time.Now()
	start := now.Add(-window - 10*time.Second).UnixMicro()
	for name, c := range map[string]struct {
		spooled          time.Time
		version, waiting int64
		want             int64
	}{
		"nothing waits":          {version: now.UnixNano(), waiting: query.Forever, want: now.Add(-window).UnixMicro()},
		"the spool held records": {spooled: now.Add(-time.Second), version: now.UnixNano(), waiting: query.Forever, want: start},
		"the feed is not read":   {waiting: query.Forever, want: start},
		"a record is not judged": {version: now.UnixNano(), waiting: start + 5, want: start + 5},
	} {
		h := &horizon{file: filepath.Join(t.TempDir(), "horizon"), moved: now.Add(-resend), spooled: c.spooled}
		h.micros.Store(start)
		if err := h.advance(c.version, c.waiting); err != nil || h.get() != c.want {
			t.Errorf("%s: the horizon moved by %d µs, want %d: %v", name, h.get()-start, c.want-start, err)
		}
	}
}
