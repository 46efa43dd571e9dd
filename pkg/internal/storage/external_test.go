package storage

import (
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
	certutil "k8s.io/client-go/util/cert"

	"kubeaudits.io/kube-audits/pkg/engine"
	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/query"
)

func writeFile(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "file")
	mustDo(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// terminateTLS stands before a node, because the embedded engine cannot open a TLS port. It returns
// its address, and a function that takes it down with all its connections.
func terminateTLS(t *testing.T, target string, certificate, key []byte) (string, func()) {
	pair, err := tls.X509KeyPair(certificate, key)
	mustDo(t, err)
	listener, err := tls.Listen("tcp", "127.0.0.1:0", &tls.Config{Certificates: []tls.Certificate{pair}})
	mustDo(t, err)
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			defer client.Close()
			if server, err := net.Dial("tcp", target); err == nil {
				go func() { _, _ = io.Copy(server, client); server.Close() }()
				go func() { _, _ = io.Copy(client, server); client.Close() }()
			}
		}
	}()
	t.Cleanup(func() { listener.Close() })
	return listener.Addr().String(), func() { listener.Close() }
}

func TestTLSPasswordFileAndFailover(t *testing.T) {
	t.Parallel()
	node := enginetest.Start(t, engine.Options{Password: "password"})
	certificate, key, err := certutil.GenerateSelfSignedCertKey("127.0.0.1", nil, nil)
	mustDo(t, err)
	first, stopFirst := terminateTLS(t, node.Address(), certificate, key)
	second, _ := terminateTLS(t, node.Address(), certificate, key)
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	mustDo(t, err)
	defer silent.Close()

	config := Config{
		DSN:          fmt.Sprintf("clickhouse://%s@%s,%s,%s?dial_timeout=1s", engine.User, first, silent.Addr(), second),
		PasswordFile: writeFile(t, "password\n"), CAFile: writeFile(t, string(certificate)),
	}
	s := openStore(t, config)
	mustDo(t, s.Insert(t.Context(), recordsAt(time.Now())))
	stopFirst()
	enginetest.Eventually(t, "the third address has taken over", func() bool {
		count, err := s.Own("test").Count(t.Context(), query.All())
		return err == nil && count == 1
	})

	config.DSN = "clickhouse://" + engine.User + "@" + second
	wrongPassword, stranger := config, config
	wrongPassword.PasswordFile = writeFile(t, "guess")
	if _, err := Open(t.Context(), wrongPassword); err == nil || !strings.Contains(err.Error(), "refused the user") {
		t.Errorf("a wrong password gave %v", err)
	}
	other, _, err := certutil.GenerateSelfSignedCertKey("127.0.0.1", nil, nil)
	mustDo(t, err)
	if stranger.CAFile = writeFile(t, string(other)); openStore(t, stranger).nodes.Available() {
		t.Error("a certificate of another authority was trusted")
	}
}

func TestABadDSNDoesNotShowItsPassword(t *testing.T) {
	for _, dsn := range []string{
		"clickhouse://u:hunter%zz@127.0.0.1", "clickhouse://u:hunter/2@127.0.0.1:9000", "clickhouse://u:hunter#2@127.0.0.1", "u:hunter@127.0.0.1",
		"http://u:hunter@127.0.0.1", "clickhouse://u:hunter@127.0.0.1/a`b", "clickhouse://u:1/hunter@127.0.0.1:9000",
	} {
		if _, err := DDL(Config{DSN: dsn}); err == nil || strings.Contains(err.Error(), "hunter") {
			t.Errorf("%s: %v", dsn, err)
		}
	}
}

// The grants are read from the manual, so that it cannot be wrong.
func TestTheDocumentedGrantsAreEnough(t *testing.T) {
	t.Parallel()
	manual, err := os.ReadFile("../../../docs/clickhouse.md")
	mustDo(t, err)
	var grants strings.Builder
	for _, grant := range regexp.MustCompile(`(?m)^(GRANT .*) TO audits_server;`).FindAllSubmatch(manual, -1) {
		fmt.Fprintf(&grants, "<query>%s</query>", grant[1])
	}
	users := "<audits_server><password>p</password><profile>default</profile><grants>" + grants.String() + "</grants></audits_server>"
	for _, shards := range []int{1, 2} {
		nodes := enginetest.StartShards(t, shards, engine.Options{ExtraUsers: users})
		admin := Config{DSN: enginetest.DSN(DefaultDatabase, nodes...), Cluster: []string{"", enginetest.ClusterName}[shards-1]}
		restricted := admin
		restricted.DSN = "clickhouse://audits_server:p@" + admin.DSN[strings.Index(admin.DSN, "@")+1:]
		expectRefusal(t, restricted, "run kube-audits migrate")
		err := Migrate(t.Context(), admin)
		mustDo(t, err)

		now := time.Now()
		mustDo(t, openStore(t, restricted).Insert(t.Context(), recordsAt(now, now, now.AddDate(0, 0, -5), now.AddDate(0, 0, -5))))
		restricted.Retention, restricted.RetentionSize = 48*time.Hour, 1<<40
		s := openStore(t, restricted)
		enginetest.Eventually(t, "the old day is dropped", func() bool {
			total, err := s.Own("test").Total(t.Context(), query.All())
			mustDo(t, err)
			return total.Count == 2
		})
		mustDo(t, s.retention.DropExpired(t.Context(), s.nodes.Health()))
		arrivals, err := s.Own("test").Arrivals(t.Context(), []*query.Query{query.All()}, read.Span{To: query.Forever}, 10)
		if err != nil || len(arrivals) != 2 || len(readAll(t, s)) != 2 {
			t.Errorf("%d arrivals, %v", len(arrivals), err)
		}
	}
}

// A plain engine that says cloud_mode shows only that these statements are sound.
func TestCloudIsAskedForInsertsOnAllItsNodes(t *testing.T) {
	t.Parallel()
	port, err := engine.FreePort()
	mustDo(t, err)
	otherPort, err := engine.FreePort()
	mustDo(t, err)
	other := enginetest.Start(t, engine.Options{Port: otherPort, Password: "p"})
	node := enginetest.Start(t, engine.Options{Port: port, Password: "p", ExtraConfig: enginetest.ClusterConfig("default", "p", []int{port, otherPort})})
	mustDo(t, openStore(t, Config{DSN: node.DSN()}).Insert(t.Context(), recordsAt(time.Now())))
	s := openStore(t, Config{DSN: node.DSN() + "?cloud_mode=1"})

	conn := other.Connect(t)
	go func() {
		_ = conn.Exec(clickhouse.Context(t.Context(), clickhouse.WithQueryID(s.nodes.InsertID()+"x")), endless)
	}()
	enginetest.Eventually(t, "the other node's insert runs", func() bool {
		return other.Count(t, "SELECT count() FROM system.processes WHERE endsWith(query_id, 'x')") == 1
	})
	now := time.Now().UnixNano()
	if position, err := s.Own("test").Version(t.Context()); err != nil || position > now || len(readAll(t, s)) != 1 {
		t.Errorf("the position is %d past a running insert: %v", position-now, err)
	}
}
