package chaos

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"testing"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/watch"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
)

const (
	records = "/apis/kubeaudits.io/v1/kubernetes-audits"
	// webhookPatience is how long kube-apiserver waits for an answer.
	webhookPatience = 30 * time.Second
	// One batch in plantEvery has a finding.
	plantEvery = 5
)

// batchTime puts each batch in a second of its own, and the trail across a midnight.
func batchTime(batch int) time.Time {
	return time.Date(2026, 3, 1, 23, 59, batch, 0, time.UTC)
}

var started = time.Now()

func plantedUser(batch int) string {
	return fmt.Sprint("planted-", batch)
}

func batchBody(batch int) []byte {
	var lines []byte
	for i := range batchEvents {
		if i == 0 && batch%plantEvery == 0 {
			// An exec that has lasted for months, and is logged only now.
			lines = fmt.Appendf(lines, `{"auditID":"%d","level":"Metadata","stage":"ResponseComplete","verb":"get","user":{"username":%q},`+
				`"objectRef":{"resource":"pods","subresource":"exec","namespace":"n","name":"p"},"responseStatus":{"code":101},"stageTimestamp":%q,"requestReceivedTimestamp":%q}`+"\n",
				batch*batchEvents, plantedUser(batch), started.Format(time.RFC3339Nano), batchTime(batch).Add(time.Microsecond).Format(time.RFC3339Nano))
			continue
		}
		lines = fmt.Appendf(lines, `{"auditID":"%d","level":"Metadata","stage":"ResponseComplete","verb":"get","user":{"username":%q},`+
			`"objectRef":{"resource":"pods","namespace":"n","name":"p%d"},"responseStatus":{"code":200},`+
			`"stageTimestamp":"2026-03-03T00:00:00.123456Z","requestReceivedTimestamp":%q}`+"\n",
			batch*batchEvents+i, []string{"system:node:a", "someone"}[i%2], i%7, batchTime(batch).Add(time.Duration(i+1)*time.Microsecond).Format(time.RFC3339Nano))
	}
	return lines
}

// pause reports false when the client is to stop.
func pause(stop <-chan struct{}, d time.Duration) bool {
	select {
	case <-stop:
		return false
	case <-time.After(d):
		return true
	}
}

// send posts each batch until it is acknowledged, to any server, and now and then an old one again.
func (w *world) send(t *testing.T, random *rand.Rand, stop <-chan struct{}) {
	l := &w.ledger
	for pause(stop, 100*time.Millisecond) {
		var batch int
		l.update(func() {
			if batch = len(l.answers); batch > 0 && random.IntN(5) == 0 {
				batch = random.IntN(batch)
			} else {
				l.answers = append(l.answers, 0)
			}
		})
		for acknowledged := false; !acknowledged && pause(stop, 10*time.Millisecond); {
			ctx, cancel := context.WithTimeout(t.Context(), webhookPatience)
			start := time.Now()
			response, err := w.servers[random.IntN(len(w.servers))].Try(ctx, http.MethodPost, "/ingest/global", bytes.NewReader(batchBody(batch)))
			cancel()
			if acknowledged = response.Code == http.StatusOK || response.Code == http.StatusAccepted; !acknowledged && w.embedded == nil {
				t.Errorf("a post was neither stored nor spooled: %v %d %s", err, response.Code, response.Body)
			}
			l.update(func() {
				l.posts, l.longestPost = l.posts+1, max(l.longestPost, time.Since(start))
				if response.Code == http.StatusAccepted {
					l.spooled++
				}
				if acknowledged && l.answers[batch] != http.StatusOK {
					l.answers[batch] = response.Code
				}
			})
		}
	}
}

// page searches some batches, mostly the newest, and expects all that was stored before it asked.
func (w *world) page(t *testing.T, random *rand.Rand, stop <-chan struct{}) {
	const batches = 8
	l := &w.ledger
	for pause(stop, 150*time.Millisecond) {
		answers := l.snapshot()
		end := len(answers)
		if random.IntN(3) == 0 {
			end = random.IntN(end + 1)
		}
		first := max(0, end-batches)
		if first == end {
			continue
		}
		seen, total, ok := w.search(t, w.servers[random.IntN(len(w.servers))], first, end, 70)
		missing, doubled := compare(seen, answers[first:end], first, http.StatusOK)
		l.update(func() {
			if !ok {
				l.refusedLists++
				return
			}
			l.lists, l.doubled = l.lists+1, l.doubled+doubled+max(0, total-(end-first)*batchEvents)
			if missing > 0 || total < len(seen) {
				l.short++
			}
		})
	}
}

// search lists the batches from first up to end page by page, and then counts them in the paged API.
func (w *world) search(t *testing.T, server *servertest.Server, first, end, limit int) (seen map[string]int, total int, ok bool) {
	get := func(path string, into any) bool {
		response, err := server.Try(t.Context(), http.MethodGet, path, nil)
		if err == nil && response.Code != http.StatusOK && response.Code != http.StatusServiceUnavailable {
			t.Errorf("a fault of the store was blamed on the query: %s", response.Body)
		}
		if strings.Contains(strings.Join(response.Header.Values("Warning"), ""), "lacks records") {
			return false
		}
		return err == nil && response.Code == http.StatusOK && json.Unmarshal(response.Body, into) == nil
	}
	since, until := batchTime(first).Unix(), batchTime(end).Unix()
	seen = map[string]int{}
	for token := ""; ; {
		var page auditsv1.KubernetesAuditList
		if !get(fmt.Sprintf("%s?limit=%d&fieldSelector=since=%d,until=%d&continue=%s", records, limit, since, until, token), &page) {
			return nil, 0, false
		}
		for _, item := range page.Items {
			seen[string(item.AuditID)]++
		}
		if token = page.Continue; token == "" {
			break
		}
	}
	var paged struct {
		Total int `json:"total_items"`
	}
	ok = get(fmt.Sprintf("/v1/kubernetes-audits?cluster=*&size=1&pageno=1&start_time=%d&end_time=%d", since, until-1), &paged)
	return seen, paged.Total, ok
}

// watcher follows the whole trail, and moves to the other server every few seconds.
type watcher struct {
	world   *world
	turn    int
	version string
	// seen is guarded by the ledger.
	seen map[string]int
}

func (w *world) newWatcher(t *testing.T, turn int) *watcher {
	list, err := w.servers[turn].Clientset.AuditsV1().KubernetesAudits().List(t.Context(), metav1.ListOptions{})
	must(t, err)
	return &watcher{world: w, turn: turn, version: list.ResourceVersion, seen: map[string]int{}}
}

func (w *watcher) run(t *testing.T, stop <-chan struct{}) {
	for ; pause(stop, 100*time.Millisecond); w.turn++ {
		ctx, cancel := context.WithTimeout(t.Context(), 4*time.Second)
		server := w.world.servers[w.turn%len(w.world.servers)]
		stream, err := server.Clientset.AuditsV1().KubernetesAudits().Watch(ctx, metav1.ListOptions{ResourceVersion: w.version, FieldSelector: "objectRef.namespace=n", AllowWatchBookmarks: true})
		if err == nil {
			w.read(t, stream)
		}
		cancel()
	}
}

func (w *watcher) read(t *testing.T, stream watch.Interface) {
	defer stream.Stop()
	for event := range stream.ResultChan() {
		item, ok := event.Object.(*auditsv1.KubernetesAudit)
		if !ok {
			if err := apierrors.FromObject(event.Object); apierrors.IsResourceExpired(err) {
				t.Errorf("a watch cannot resume: %v", err)
			}
			return
		}
		if w.version = item.ResourceVersion; event.Type == watch.Added {
			w.world.ledger.update(func() { w.seen[string(item.AuditID)]++ })
		}
	}
}
