package alerts

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"sync"
	"time"

	"k8s.io/component-base/metrics"
	"k8s.io/component-base/metrics/legacyregistry"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/client/render"
	"kubeaudits.io/kube-audits/pkg/printable"
)

const (
	// lifetime is how long an alert stays in Alertmanager unless it is sent again.
	lifetime     = 10 * time.Minute
	alertsAtOnce = 500
)

var (
	failuresMetric = metrics.NewCounter(&metrics.CounterOpts{
		Name: "kube_audits_alert_failures_total", Help: "Rounds in which findings could not be worked out, or no Alertmanager took them.",
	})
	sentMetric = metrics.NewGauge(&metrics.GaugeOpts{
		Name: "kube_audits_alerts_sent_timestamp_seconds", Help: "When Alertmanager last had all findings, or 0.",
	})
)

func init() {
	legacyregistry.MustRegister(failuresMetric, sentMetric)
}

// client follows no redirect, which would turn the post into a GET that succeeds.
var client = &http.Client{Timeout: 10 * time.Second, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}

// alert is a postableAlert of Alertmanager's API v2. Its labels are its identity.
type alert struct {
	Labels      map[string]string `json:"labels"`
	Annotations map[string]string `json:"annotations"`
	StartsAt    time.Time         `json:"startsAt,omitzero"`
	EndsAt      time.Time         `json:"endsAt"`
}

// newAlert has the outcome as a label, so that a success after refusals is news.
func newAlert(f *auditsv1.AuditFinding, perUser bool, now time.Time) alert {
	a := alert{
		EndsAt: now.Add(lifetime),
		Labels: map[string]string{
			"alertname": "KubeAuditsFinding", "finding": f.Name, "rule": f.Rule, "severity": f.Severity, "outcome": f.Outcome,
			"cluster": f.Cluster, "user": plain(f.User.Username),
		},
		Annotations: map[string]string{
			"summary":     plain(fmt.Sprintf("%s by %s in %s: %s", f.Rule, f.Actor, f.Cluster, render.FindingObject(&f.Finding))),
			"description": f.Description, "details": plain(render.FindingDetails(&f.Finding)), "technique": f.Technique, "count": fmt.Sprint(f.Count), "last": render.Time(f.LastTime.Time),
			"command": "kubectl get " + auditsv1.ResourceKubernetesAudits + " " + f.Record + " -o yaml",
		},
	}
	if !perUser {
		a.Labels["namespace"], a.Labels["object"] = plain(f.ObjectRef.Namespace), plain(render.Object(f.ObjectRef))
	}
	if f.FirstTime.Time.Before(now) {
		a.StartsAt = f.FirstTime.Time
	}
	maps.DeleteFunc(a.Labels, func(_, value string) bool { return value == "" })
	return a
}

func overflowAlert(what string, horizon int64) alert {
	return alert{EndsAt: time.Now().Add(lifetime), Labels: map[string]string{"alertname": "KubeAuditsTooManyFindings", "severity": "critical"}, Annotations: map[string]string{
		"summary": plain("Not all findings are sent: " + what),
		"command": "kubectl audits findings --since " + render.Time(time.UnixMicro(horizon)),
	}}
}

// plain makes text from the log one short line.
func plain(text string) string {
	return fmt.Sprintf("%.400s", printable.Line(text))
}

// post succeeds if one replica has taken all the alerts, since any one notifies.
func (n *Notifier) post(ctx context.Context, alerts []alert) error {
	errs := make([]error, len(n.URLs))
	var posts sync.WaitGroup
	for i, base := range n.URLs {
		posts.Go(func() {
			// Even no alerts are posted, so that a wrong address shows before the first finding.
			batches := slices.Collect(slices.Chunk(alerts, alertsAtOnce))
			if len(batches) == 0 {
				batches = [][]alert{{}}
			}
			for _, batch := range batches {
				if errs[i] = postTo(ctx, base, batch); errs[i] != nil {
					return
				}
			}
		})
	}
	if posts.Wait(); slices.Contains(errs, nil) {
		return nil
	}
	return errors.Join(errs...)
}

func postTo(ctx context.Context, base *url.URL, alerts []alert) error {
	body, err := json.Marshal(alerts)
	if err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, base.JoinPath("api/v2/alerts").String(), bytes.NewReader(body))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/json")
	response, err := client.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	answer, _ := io.ReadAll(io.LimitReader(response.Body, 300)) // It only adds to the message.
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s answered %s: %q", base.Redacted(), response.Status, answer)
	}
	return nil
}
