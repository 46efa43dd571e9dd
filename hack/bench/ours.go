package main

import (
	"bytes"
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	_ "github.com/ClickHouse/clickhouse-go/v2" // The driver of optimize.
	"k8s.io/client-go/rest"
	"k8s.io/client-go/tools/clientcmd"

	"kubeaudits.io/kube-audits/pkg/engine"
	"kubeaudits.io/kube-audits/pkg/ingest/receipt"
)

const (
	apiPath  = "/apis/kubeaudits.io/v1/"
	listPath = apiPath + "kubernetes-audits"
)

// ours is kube-audits standalone, with its defaults and alerts.
type ours struct {
	service
}

func startOurs(ctx context.Context, program, dir, alertmanager string, flags ...string) (*ours, error) {
	s := &ours{service{dir: dir}}
	if err := s.start(program, append([]string{"standalone", "--data-dir", dir, "--secure-port", "0", "--profiling", "--alertmanager-url", alertmanager}, flags...)...); err != nil {
		return nil, err
	}
	return s, s.connect(ctx)
}

func (s *ours) connect(ctx context.Context) error {
	return retry(ctx, func() error {
		config, err := clientcmd.BuildConfigFromFlags("", filepath.Join(s.dir, "kubeconfig"))
		if err != nil {
			return err
		}
		// As for the peer: HTTP/1.1, and no compression on loopback.
		config.NextProtos, config.DisableCompression = []string{"http/1.1"}, true
		if s.client, err = rest.HTTPClientFor(config); err != nil {
			return err
		}
		s.url = config.Host
		_, err = s.call(ctx, listPath, nil)
		return err
	})
}

// webhook posts JSON lines as kube-apiserver would.
func (s *ours) webhook(ctx context.Context, lines []byte) error {
	items := bytes.ReplaceAll(bytes.TrimSpace(lines), []byte("\n"), []byte(","))
	return s.ingest(ctx, slices.Concat([]byte(`{"kind":"EventList","apiVersion":"audit.k8s.io/v1","metadata":{},"items":[`), items, []byte("]}")))
}

func (s *ours) ingest(ctx context.Context, events []byte) error {
	body, err := s.call(ctx, receipt.PathPrefix+"global", events)
	if err != nil {
		return err
	}
	var r receipt.Receipt
	if err := json.Unmarshal(body, &r); err != nil || r.Rejected > 0 {
		return fmt.Errorf("events were rejected: %.300s", body)
	}
	return nil
}

// flush has nothing to do: a 200 means that the events can be queried.
func (s *ours) flush(context.Context) error { return nil }

// merge does at once what ClickHouse does to a day that has had no insert for an hour. Only the server knows its
// engine's password, so it is stopped meanwhile. The parts are then dated back, so that it indexes their text.
func (s *ours) merge(ctx context.Context) error {
	return s.restart(ctx, func() error {
		err := optimize(ctx, filepath.Join(s.dir, "clickhouse"))
		parts, _ := filepath.Glob(filepath.Join(s.dir, "clickhouse/store/*/*/*_*")) // The pattern is valid.
		for _, part := range parts {
			err = errors.Join(err, os.Chtimes(part, time.Time{}, time.Now().Add(-time.Hour)))
		}
		return err
	})
}

func (s *ours) restart(ctx context.Context, meanwhile func() error) error {
	s.stop()
	if err := errors.Join(meanwhile(), s.start(s.command.Path, s.command.Args[1:]...)); err != nil {
		return err
	}
	return s.connect(ctx)
}

func optimize(ctx context.Context, dir string) error {
	embedded, err := engine.Start(ctx, engine.Options{Dir: dir})
	if err != nil {
		return err
	}
	defer embedded.Stop()
	db, err := sql.Open("clickhouse", embedded.DSN()+"?read_timeout=1h")
	if err != nil {
		return err
	}
	_, err = db.ExecContext(ctx, "OPTIMIZE TABLE kube_audits.records FINAL SETTINGS optimize_skip_merged_partitions = 1")
	return errors.Join(err, db.Close())
}

func pagePath(q question, page int) string {
	return fmt.Sprintf("/v1/kubernetes-audits?cluster=*&size=%d&pageno=%d&start_time=%d&end_time=%d&fieldSelector=%s%s",
		pageSize, page, q.start.Unix(), q.end.Unix()-1, url.QueryEscape(q.selector), q.parameters)
}

func (s *ours) query(ctx context.Context, q question) (func() (answer, error), error) {
	selector := url.QueryEscape(strings.TrimSuffix(fmt.Sprintf("since=%d,until=%d,%s", q.start.Unix(), q.end.Unix(), q.selector), ","))
	body, err := s.call(ctx, map[shape]string{
		newest:          fmt.Sprintf("%s?limit=%d&fieldSelector=%s%s", listPath, pageSize, selector, q.parameters),
		newestWithTotal: pagePath(q, 1),
		topUsers:        apiPath + "audit-summaries?fieldSelector=by=user.username,max=10," + selector,
		hourly:          apiPath + "audit-summaries?fieldSelector=by=time,interval=1h," + selector,
	}[q.shape], nil)
	return func() (a answer, err error) {
		// encoding/json ignores the letter case in which the two APIs differ.
		var list struct {
			Items []struct {
				AuditID, Value string
				Count          int
			}
			Total int `json:"total_items"`
		}
		err = json.Unmarshal(body, &list)
		for _, item := range list.Items {
			if item.AuditID != "" {
				a.rows = append(a.rows, item.AuditID)
			} else if item.Count > 0 {
				a.rows = append(a.rows, fmt.Sprint(item.Value, " ", item.Count))
			}
		}
		a.total = list.Total
		return a, err
	}, err
}
