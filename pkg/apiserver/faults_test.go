package apiserver_test

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
	"kubeaudits.io/kube-audits/pkg/engine"
	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
	"kubeaudits.io/kube-audits/pkg/store"
)

func expectPost(t *testing.T, s *servertest.Server, cluster string, body []byte, code int, says string) {
	t.Helper()
	if response := s.Post(t, cluster, body); response.Code != code || !strings.Contains(string(response.Body), says) {
		t.Errorf("want %d with %q, got %d %s", code, says, response.Code, response.Body)
	}
}

// stallOnce forwards connections, but stops reading from the first that has sent a megabyte.
func stallOnce(t *testing.T, target string) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { listener.Close() })
	var stalled atomic.Bool
	forward := func(client net.Conn) {
		defer client.Close()
		server, err := net.Dial("tcp", target)
		if err != nil {
			return
		}
		defer server.Close()
		go func() { _, _ = io.Copy(client, server) }()
		if _, err := io.CopyN(server, client, 1<<20); err == nil && !stalled.Swap(true) {
			<-t.Context().Done()
		}
		_, _ = io.Copy(server, client)
	}
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			go forward(client)
		}
	}()
	return listener.Addr().String()
}

func TestAConnectionThatGoesSilentInAnInsertLosesNothing(t *testing.T) {
	t.Parallel()
	node := enginetest.Start(t, engine.Options{})
	s := servertest.Start(t, "--clickhouse-dsn", strings.Replace(node.DSN(), node.Address(), stallOnce(t, node.Address()), 1))
	var large strings.Builder
	for n := range 4 {
		large.WriteString(simpleEvent(n, baseTime, `,"requestObject":{"text":"`+strings.Repeat("x ", 3<<20)+`"}`))
	}
	var posts sync.WaitGroup
	posts.Go(func() { expectPost(t, s, "global", []byte(large.String()), http.StatusAccepted, "") })
	for n := 4; n < 7; n++ {
		time.Sleep(time.Second)
		posts.Go(func() {
			if response := s.Post(t, "global", simpleEvents(n, 1)); response.Code != http.StatusOK && response.Code != http.StatusAccepted {
				t.Errorf("a later post got %d %s", response.Code, response.Body)
			}
		})
	}
	posts.Wait()
	awaitTotal(t, s, 7)
}

func TestASecondAddressNeverGetsASecondStore(t *testing.T) {
	t.Parallel()
	first, second := enginetest.Start(t, engine.Options{Password: "p"}), enginetest.Start(t, engine.Options{Password: "p"})
	dsn := []string{"--clickhouse-dsn", enginetest.DSN("audits", first, second)}
	s := servertest.Start(t, dsn...)
	s.Ingest(t, "global", simpleEvents(0, 10))
	first.Stop()

	newcomer := servertest.Start(t, dsn...)
	for i, replica := range []*servertest.Server{s, newcomer} {
		expectUnavailable(t, replica)
		expectPost(t, replica, "global", simpleEvents(10+i, 1), http.StatusAccepted, "")
	}
	first.Resume(t)
	awaitTotal(t, s, 12)
	awaitTotal(t, newcomer, 12)
	if second.Count(t, "SELECT count() FROM system.databases WHERE name = 'audits'") != 0 {
		t.Error("the second address has a schema")
	}
}

func TestAnEmptiedClickHouseIsNotMadeAnew(t *testing.T) {
	onEachLayout(t, func(t *testing.T, nodes installation) {
		dir := t.TempDir()
		s := nodes.serve(t, "--data-dir", dir)
		s.Ingest(t, "global", simpleEvents(0, 50))
		last := nodes[len(nodes)-1]
		last.Exec(t, "DROP DATABASE audits SYNC")

		for range 2 {
			eventually(t, "lists name the loss", func() bool {
				status := statusOf(t, s.Get(t, audits))
				return status.Code == http.StatusServiceUnavailable && strings.Contains(status.Message, "has lost records")
			})
			expectPost(t, s, "global", simpleEvents(50, 5), http.StatusAccepted, "")
			s.Stop()
			s = nodes.serve(t, "--data-dir", dir)
		}
		s.Stop()

		config := store.Config{DSN: enginetest.DSN("audits", nodes...), MemoryFile: filepath.Join(dir, "external-store.json")}
		left := 0
		if len(nodes) > 1 {
			config.Cluster, left = enginetest.ClusterName, nodes[0].Count(t, "SELECT count() FROM audits.records")
		}
		_, err := store.Migrate(t.Context(), config)
		flag := regexp.MustCompile(`--accept-loss=\w+`).FindString(fmt.Sprint(err))
		if flag == "" || last.Count(t, "SELECT count() FROM system.databases WHERE name = 'audits'") != 0 {
			t.Fatalf("the schema is back, or this names no way on: %v", err)
		}
		s = nodes.serve(t, "--data-dir", dir, flag)
		awaitTotal(t, s, left+5)

		// The flag is for that loss only.
		last.Exec(t, "DROP DATABASE audits SYNC")
		eventually(t, "lists name the next loss", func() bool { return strings.Contains(string(s.Get(t, audits).Body), "has lost records") })
	})
}

// reconfigure restarts a node with a part of one of its files replaced.
func reconfigure(t *testing.T, node *enginetest.Node, path, pattern, replacement string) {
	content, err := os.ReadFile(path)
	must(t, err)
	must(t, os.WriteFile(path, regexp.MustCompile(pattern).ReplaceAll(content, []byte(replacement)), 0o600))
	pid := node.PID()
	must(t, syscall.Kill(pid, syscall.SIGKILL))
	eventually(t, "the node is back", func() bool { return node.PID() != pid })
}

// startCluster runs the nodes of a cluster, and returns them with their folders.
func startCluster(t *testing.T, shards, replicas int) (nodes installation, dirs []string) {
	var ports []int
	for range shards * replicas {
		port, err := engine.FreePort()
		must(t, err)
		ports = append(ports, port)
	}
	config := enginetest.ClusterConfig(enginetest.ClusterName, "p", slices.Collect(slices.Chunk(ports, replicas))...)
	for i, port := range ports {
		dirs = append(dirs, t.TempDir())
		nodes = append(nodes, enginetest.Start(t, engine.Options{Dir: dirs[i], Port: port, Password: "p", ExtraConfig: config}))
	}
	return nodes, dirs
}

// timedEvents have a stage time in microseconds, as kube-apiserver writes it. Nothing but the store then tells a repeat.
func timedEvents(from, count int) (lines []byte) {
	for n := from; n < from+count; n++ {
		at := baseTime.Add(time.Duration(n) * 1001 * time.Microsecond)
		lines = append(lines, simpleEvent(n, at.Add(time.Microsecond), `,"stageTimestamp":"2026-03-01T23:59:00.123456Z"`)...)
	}
	return lines
}

func TestANewShardGetsTheSchema(t *testing.T) {
	t.Parallel()
	nodes, dirs := startCluster(t, 2, 1)
	config := filepath.Join(dirs[0], "config.xml")
	reconfigure(t, nodes[0], config, `</shard>(<shard>.*</shard>)`, `</shard><!--$1-->`)
	s := nodes[:1].serve(t, "--clickhouse-cluster", enginetest.ClusterName)
	s.Ingest(t, "global", timedEvents(0, 50))

	reconfigure(t, nodes[0], config, `<!--|-->`, "")
	expectUnavailable(t, s)
	s = nodes.serve(t)
	later := []byte{}
	for n := range 50 {
		later = append(later, simpleEvent(n, time.Now().Add(time.Hour), "")...)
	}
	s.Ingest(t, "global", append(later, timedEvents(0, 50)...))
	if got, added := total(t, s), nodes[1].Count(t, "SELECT count() FROM audits.records"); got != 100 || added == 0 {
		t.Errorf("%d records, %d of them on the new shard", got, added)
	}
}

func TestAProfileCannotCutAnAnswer(t *testing.T) {
	t.Parallel()
	nodes, dirs := startCluster(t, 2, 1)
	s := nodes.serve(t)
	for from := 0; from < 300; from += 100 {
		s.Ingest(t, "global", simpleEvents(from, 100))
	}
	// The shard that is not asked first gets our settings only through the other.
	profile := filepath.Join(dirs[1], "users.xml")
	reconfigure(t, nodes[1], profile, `<log_queries>`, `<limit>7</limit><additional_table_filters>{'audits.records': 'id % 2 = 0'}</additional_table_filters>$0`)
	awaitTotal(t, s, 300)
	if got := len(everything(t, s)); got != 300 {
		t.Errorf("%d of 300 records are listed", got)
	}

	reconfigure(t, nodes[1], profile, `<log_queries>`, `<max_block_size>10</max_block_size><max_rows_in_distinct>50</max_rows_in_distinct>`+
		`<distinct_overflow_mode>break</distinct_overflow_mode><max_rows_to_sort>50</max_rows_to_sort><sort_overflow_mode>break</sort_overflow_mode>$0`)
	awaitTotal(t, s, 300)
	if response := s.Get(t, audits); strings.Count(string(response.Body), `"auditID"`) != 300 && !strings.Contains(string(response.Body), "a limit in ClickHouse's own settings") {
		t.Errorf("a list is neither whole nor refused: %d %.300s", response.Code, response.Body)
	}

	reconfigure(t, nodes[1], profile, `<log_queries>`, `<max_rows_to_read>50</max_rows_to_read><read_overflow_mode>break</read_overflow_mode>$0`)
	eventually(t, "the store is back", func() bool { return s.Get(t, audits).Code != http.StatusServiceUnavailable })
	if status := statusOf(t, s.Get(t, audits)); !strings.Contains(status.Message, "a limit in ClickHouse's own settings") {
		t.Errorf("a list past the profile's limit gave %+v", status)
	}
}

// No engine to be had can replicate. Plain tables stand in, and the Distributed table writes to them all.
func TestAFrozenReplicaIsPassedOver(t *testing.T) {
	t.Parallel()
	nodes, _ := startCluster(t, 1, 3)
	script, err := store.DDL(store.Config{DSN: enginetest.DSN("audits", nodes...), Cluster: enginetest.ClusterName, Replicated: true})
	must(t, err)
	script = regexp.MustCompile(`Replicated(\w+)\('[^']*', '[^']*', `).ReplaceAllString(script, "$1(")
	for _, node := range nodes {
		node.Exec(t, strings.Split(strings.TrimSuffix(script, ";\n\n"), ";\n\n")...)
	}
	s := nodes.serve(t, "--clickhouse-replicated")
	s.Ingest(t, "global", simpleEvents(0, 20))
	for _, frozen := range []*enginetest.Node{nodes[0], nodes[2]} {
		must(t, syscall.Kill(frozen.PID(), syscall.SIGSTOP))
		for range 3 {
			if listed, counted := len(everything(t, s)), total(t, s); listed != 20 || counted != 20 {
				t.Errorf("%d records are listed, and %d counted", listed, counted)
			}
		}
		must(t, syscall.Kill(frozen.PID(), syscall.SIGCONT))
	}
}

func TestAFailedInsertIsTheStoresFaultAndNamesItsCause(t *testing.T) {
	t.Parallel()
	node := enginetest.Start(t, engine.Options{})
	large := []byte(simpleEvent(0, baseTime, `,"requestObject":{"text":"`+strings.Repeat("x ", 500_000)+`"}`))
	starved := servertest.Start(t, "--clickhouse-dsn", enginetest.DSN("audits", node)+"?max_memory_usage=4000000")
	expectPost(t, starved, "global?spool=false", large, http.StatusServiceUnavailable, "short of memory")
	starved.Stop()

	// This gives the error of a full disk, and needs no file system of its own.
	const reserve = "ALTER TABLE audits.records MODIFY SETTING min_free_disk_bytes_to_perform_insert = "
	node.Exec(t, reserve+"1000000000000000000")
	s := installation{node}.serve(t, "--spool-limit", "4Ki")
	expectPost(t, s, "global?spool=false", simpleEvents(0, 5), http.StatusServiceUnavailable, "(ClickHouse) is full")
	expectPost(t, s, "global", simpleEvents(0, 5), http.StatusAccepted, "")
	expectPost(t, s, "global", simpleEvents(5, 5), http.StatusServiceUnavailable, "(ClickHouse) is full, and the spool is full")
	if got := total(t, s); got != 0 {
		t.Errorf("%d records are read beside a full disk", got)
	}
	node.Exec(t, reserve+"0")
	awaitTotal(t, s, 5)
}
