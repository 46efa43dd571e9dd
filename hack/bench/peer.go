package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"

	"kubeaudits.io/kube-audits/pkg/engine"
)

// peer is VictoriaLogs. Its stream fields have few values and are filtered by often, as its docs
// advise, and the queries use stream filters wherever they can.
type peer struct {
	service
}

func startPeer(ctx context.Context, program, dir string) (*peer, error) {
	port, err := engine.FreePort()
	if err != nil {
		return nil, err
	}
	address := fmt.Sprint("127.0.0.1:", port)
	s := &peer{service{dir: dir, url: "http://" + address, client: &http.Client{Transport: &http.Transport{DisableCompression: true, MaxIdleConnsPerHost: senders}}}}
	if err := s.start(program, "-storageDataPath", dir, "-httpListenAddr", address, "-retentionPeriod", "50y", "-search.maxQueueDuration", "1m"); err != nil {
		return nil, err
	}
	return s, retry(ctx, func() error {
		_, err := s.call(ctx, "/health", nil)
		return err
	})
}

const peerInsertPath = "/insert/jsonline?_time_field=requestReceivedTimestamp&_msg_field=requestURI&_stream_fields=verb,objectRef.resource"

func (s *peer) ingest(ctx context.Context, events []byte) error {
	_, err := s.call(ctx, peerInsertPath, events)
	return err
}

// webhook keeps the lines as they are: the peer takes no EventList.
func (s *peer) webhook(ctx context.Context, lines []byte) error {
	return s.ingest(ctx, lines)
}

func (s *peer) flush(ctx context.Context) error {
	_, err := s.call(ctx, "/internal/force_flush", []byte{})
	return err
}

func (s *peer) merge(ctx context.Context) error {
	_, err := s.call(ctx, "/internal/force_merge", []byte{})
	return err
}

func (s *peer) query(ctx context.Context, q question) (func() (answer, error), error) {
	within := fmt.Sprintf("_time:[%s, %s) %s", q.start.Format(time.RFC3339), q.end.Format(time.RFC3339), q.logsQL)
	path := func(pipes string) string { return "/select/logsql/query?query=" + url.QueryEscape(within+pipes) }
	// The argument "limit" is its fast way to the newest entries.
	page := path("") + fmt.Sprint("&limit=", pageSize)
	paths := map[shape][]string{
		newest:          {page},
		newestWithTotal: {page, path(" | stats count() total")},
		topUsers:        {path(" | top 10 by (user.username)")},
		hourly:          {path(" | stats by (_time:1h) count() hits")},
	}[q.shape]
	bodies := make([][]byte, len(paths))
	var calls errgroup.Group
	for i, path := range paths {
		calls.Go(func() (err error) {
			bodies[i], err = s.call(ctx, path, nil)
			return err
		})
	}
	return func() (answer, error) { return peerAnswer(q.shape, bytes.Join(bodies, nil)) }, calls.Wait()
}

func peerAnswer(form shape, lines []byte) (a answer, err error) {
	type entry struct {
		Time                 time.Time `json:"_time"`
		User                 string    `json:"user.username"`
		AuditID, Hits, Total string
	}
	var entries []entry
	for line := range bytes.Lines(lines) {
		var e entry
		if err := json.Unmarshal(line, &e); err != nil {
			return a, err
		}
		if e.Total == "" {
			entries = append(entries, e)
		} else if a.total, err = strconv.Atoi(e.Total); err != nil {
			return a, err
		}
	}
	slices.SortStableFunc(entries, func(x, y entry) int { return y.Time.Compare(x.Time) })
	for _, e := range entries {
		switch form {
		case topUsers:
			a.rows = append(a.rows, e.User+" "+e.Hits)
		case hourly:
			a.rows = slices.Insert(a.rows, 0, e.Time.Format(time.RFC3339)+" "+e.Hits)
		default:
			a.rows = append(a.rows, e.AuditID)
		}
	}
	return a, nil
}
