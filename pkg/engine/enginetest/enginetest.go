// Package enginetest gives tests real ClickHouse nodes that play the part of an external installation.
package enginetest

import (
	"context"
	"crypto/rand"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"kubeaudits.io/kube-audits/pkg/engine"
)

// ClusterName is the name under which the nodes of StartShards know each other.
const ClusterName = "audits"

func init() {
	engine.RunIfChild()
}

// Node is an engine that keeps its address, password and data when it is stopped and started.
type Node struct {
	*engine.Engine
	options engine.Options
}

// Start runs a node until the end of the test.
func Start(t testing.TB, options engine.Options) *Node {
	t.Helper()
	if options.Dir == "" {
		options.Dir = t.TempDir()
	}
	if options.Port == 0 {
		options.Port = freePort(t)
	}
	if options.Password == "" {
		options.Password = rand.Text()
	}
	n := &Node{options: options}
	n.Resume(t)
	t.Cleanup(func() { n.Stop() })
	return n
}

// StartShards runs nodes that are the shards of one cluster.
func StartShards(t testing.TB, count int, options engine.Options) []*Node {
	t.Helper()
	options.Password = rand.Text()
	var shards [][]int
	for range count {
		shards = append(shards, []int{freePort(t)})
	}
	options.ExtraConfig += ClusterConfig(ClusterName, options.Password, shards...)
	var nodes []*Node
	for _, shard := range shards {
		options.Port = shard[0]
		nodes = append(nodes, Start(t, options))
	}
	return nodes
}

// ClusterConfig returns the ExtraConfig that defines a cluster. Each shard is the loopback ports of its replicas.
func ClusterConfig(name, password string, shards ...[]int) string {
	var xml strings.Builder
	for _, ports := range shards {
		xml.WriteString("<shard>")
		for _, port := range ports {
			fmt.Fprintf(&xml, "<replica><host>127.0.0.1</host><port>%d</port><user>%s</user><password>%s</password></replica>", port, engine.User, password)
		}
		xml.WriteString("</shard>")
	}
	return fmt.Sprintf("<remote_servers><%s>%s</%[1]s></remote_servers>", name, &xml)
}

// DSN names a database on all the nodes.
func DSN(database string, nodes ...*Node) string {
	dsn := nodes[0].DSN()
	for _, node := range nodes[1:] {
		dsn += "," + node.Address()
	}
	return dsn + "/" + database
}

// Resume starts a node that was stopped.
func (n *Node) Resume(t testing.TB) {
	t.Helper()
	var err error
	if n.Engine, err = engine.Start(context.Background(), n.options); err != nil {
		t.Fatal(err)
	}
}

// Connect returns a connection with every right, until the end of the test.
func (n *Node) Connect(t testing.TB) driver.Conn {
	t.Helper()
	options, err := clickhouse.ParseDSN(n.DSN())
	if err != nil {
		t.Fatal(err)
	}
	conn, err := clickhouse.Open(options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

// Exec runs statements.
func (n *Node) Exec(t testing.TB, statements ...string) {
	t.Helper()
	conn := n.Connect(t)
	defer conn.Close()
	for _, statement := range statements {
		if err := conn.Exec(t.Context(), statement); err != nil {
			t.Fatalf("%.200s: %v", statement, err)
		}
	}
}

// Count runs a query whose answer is one UInt64.
func (n *Node) Count(t testing.TB, sql string) int {
	t.Helper()
	conn := n.Connect(t)
	defer conn.Close()
	var count uint64
	if err := conn.QueryRow(t.Context(), sql).Scan(&count); err != nil {
		t.Fatalf("%s: %v", sql, err)
	}
	return int(count)
}

func freePort(t testing.TB) int {
	t.Helper()
	port, err := engine.FreePort()
	if err != nil {
		t.Fatal(err)
	}
	return port
}

// Eventually waits for a condition. Its limit is only there to end a test that has failed.
func Eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !condition(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}
