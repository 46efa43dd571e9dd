package checks

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"sigs.k8s.io/yaml"

	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
)

var (
	// notMetrics matches the parts of PromQL, as far as the rules use it, that name no metric.
	notMetrics = regexp.MustCompile(`\{[^}]*\}|\bby \([^)]*\)|\w+\(|\b\d[\w.]*|\b(and|or|unless|offset|sum|max)\b`)
	labelUse   = regexp.MustCompile(`\$labels\.(\w+)|\b(\w+)(?:=|!=|=~|!~)"`)
	sample     = regexp.MustCompile(`(?m)^(kube_audits_\w+?)(?:_bucket|_sum|_count)?[ {].*`)
	word       = regexp.MustCompile(`\w+`)
)

func read(t *testing.T, path string) []byte {
	data, err := os.ReadFile("../../" + path)
	servertest.Must(t, err)
	return data
}

// scrape returns a sample line of each of our metrics. Those with labels appear with their first use.
func scrape(t *testing.T) map[string]string {
	rules := filepath.Join(t.TempDir(), "rules.yaml")
	servertest.Must(t, os.WriteFile(rules, []byte("disabled: [pod-exec]"), 0o600))
	sinks := filepath.Join(t.TempDir(), "sinks.yaml")
	servertest.Must(t, os.WriteFile(sinks, []byte(`sinks: [{name: idle, otlp: "http://127.0.0.1:1", filter: "false"}]`), 0o600))
	server := servertest.Start(t, "--forward-file", sinks, "--query-memory=1Mi", "--rules-file", rules)
	server.Post(t, "global", append(servertest.SampleLog(t), `{"kind":"Event","auditID":"timeless"}`...))
	// Reading this event takes more memory than a query may have.
	server.Ingest(t, "global", []byte(`{"kind":"Event","auditID":"large","stage":"ResponseComplete","verb":"create",`+
		`"requestReceivedTimestamp":"2026-01-01T00:00:00.000001Z","stageTimestamp":"2026-01-01T00:00:00.000002Z","requestObject":{"text":"`+strings.Repeat("x", 7<<20)+`"}}`))
	server.Get(t, "/apis/kubeaudits.io/v1/kubernetes-audits")
	samples := map[string]string{}
	for _, match := range sample.FindAllStringSubmatch(string(server.Get(t, "/metrics").Body), -1) {
		samples[match[1]] = match[0]
	}
	return samples
}

func TestMetrics(t *testing.T) {
	samples := scrape(t)

	t.Run("alerts name only metrics and labels that exist", func(t *testing.T) {
		var file struct {
			Spec struct {
				Groups []struct {
					Rules []struct {
						Alert, Expr string
						Annotations struct{ Summary string }
					}
				}
			}
		}
		servertest.Must(t, yaml.Unmarshal(read(t, "artifacts/alerts/rules.yaml"), &file))
		for _, group := range file.Spec.Groups {
			for _, rule := range group.Rules {
				checkRule(t, rule.Expr, rule.Annotations.Summary, samples)
			}
		}
		if len(file.Spec.Groups) == 0 || len(file.Spec.Groups[0].Rules) == 0 {
			t.Error("there are no rules")
		}
	})

	t.Run("the docs list them all", func(t *testing.T) {
		words := word.FindAllString(string(read(t, "docs/operations.md")), -1)
		for name := range samples {
			if !slices.Contains(words, name) {
				t.Errorf("%s is not in docs/operations.md", name)
			}
		}
	})
}

func checkRule(t *testing.T, expression, summary string, samples map[string]string) {
	// Prometheus adds the metric "up" and these labels.
	labels := `,job=,instance=`
	for _, name := range word.FindAllString(notMetrics.ReplaceAllString(expression, " "), -1) {
		if samples[name] == "" && name != "up" {
			t.Errorf("%s: there is no metric %s", expression, name)
		}
		labels += strings.Replace(samples[name], "{", ",", 1)
	}
	for _, match := range labelUse.FindAllStringSubmatch(expression+summary, -1) {
		if label := match[1] + match[2]; !strings.Contains(labels, ","+label+"=") {
			t.Errorf("%s: there is no label %s", expression, label)
		}
	}
}
