package conn

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"
	"github.com/ClickHouse/clickhouse-go/v2/lib/proto"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqltext"
	"kubeaudits.io/kube-audits/pkg/internal/files/disk"
)

// cancelGrace is how long the driver has to tell ClickHouse that a statement is cancelled, before its
// socket is closed.
const cancelGrace = 100 * time.Millisecond

// SilenceLimit is how long a connection may carry nothing while a statement runs on it.
const SilenceLimit = 10 * time.Second

var (
	errSilent = errors.New("the connection has gone silent")
	// errStale means that a connection was found closed before anything was sent on it.
	errStale = errors.New("the connection was closed while it was idle")
)

// Node is one address of the DSN, with its idle connections. The driver's own pool will not do: it hides
// which socket a statement uses, and some of its writes heed no deadline.
type Node struct {
	Address   string
	connector *Connector
	passwords disk.Guard

	// tested is set if its ClickHouse is at least the one that the tests run.
	tested atomic.Bool

	mutex sync.Mutex
	idle  []*Connection
}

// Connection is a pool of the driver that has one socket, and never gets another.
type Connection struct {
	driver.Conn
	socket net.Conn
	// Store is the seed of the store that this connection was seen to lead to.
	Store string
}

// Nodes returns one for each address of the DSN.
func (c *Connector) Nodes() []*Node {
	nodes := make([]*Node, len(c.options.Addr))
	for i, address := range c.options.Addr {
		nodes[i] = &Node{Address: address, connector: c}
	}
	return nodes
}

// Use lends f a connection for one statement. When the context ends, so does every wait on its socket.
func (n *Node) Use(ctx context.Context, f func(*Connection) error) error {
	for {
		c := n.takeIdle()
		fresh := c == nil
		if fresh {
			var err error
			if c, err = n.connect(ctx); err != nil {
				return fmt.Errorf("%s: %w", n.Address, err)
			}
		}
		keep := context.AfterFunc(ctx, func() { time.AfterFunc(cancelGrace, func() { _ = c.socket.Close() }) })
		err := f(c)
		if keep() && err == nil && c.AwaitIdle() {
			n.mutex.Lock()
			n.idle = append(n.idle, c)
			n.mutex.Unlock()
			return nil
		}
		c.close()
		if err == nil {
			return nil
		} else if fresh || !errors.Is(err, errStale) {
			return fmt.Errorf("%s: %w", n.Address, err)
		}
	}
}

// UseWatched is Use for a statement that may take long. It gives up if ClickHouse goes silent, which it does
// not while it selects: it reports its progress several times a second.
func (n *Node) UseWatched(ctx context.Context, f func(context.Context, *Connection) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	silence := time.AfterFunc(SilenceLimit, func() { cancel(errSilent) })
	defer silence.Stop()
	watched := clickhouse.Context(ctx, clickhouse.WithProgress(func(*clickhouse.Progress) { silence.Reset(SilenceLimit) }))
	err := n.Use(ctx, func(c *Connection) error { return f(watched, c) })
	if err != nil && errors.Is(context.Cause(ctx), errSilent) {
		n.CloseIdle()
		return fmt.Errorf("%s: %w", n.Address, errSilent)
	}
	return err
}

func (n *Node) takeIdle() (c *Connection) {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	if last := len(n.idle) - 1; last >= 0 {
		c, n.idle = n.idle[last], n.idle[:last]
	}
	return c
}

// CloseIdle is for when one connection has failed: the others may be as dead, and not know it.
func (n *Node) CloseIdle() {
	for c := n.takeIdle(); c != nil; c = n.takeIdle() {
		c.close()
	}
}

func (n *Node) connect(ctx context.Context) (*Connection, error) {
	options := n.connector.options
	dialing, cancel := context.WithTimeout(ctx, options.DialTimeout)
	defer cancel()
	var password string
	if err := n.passwords.Do(dialing, func() (err error) { password, err = n.connector.password(); return err }); err != nil {
		return nil, err
	}
	socket, err := n.connector.socket(dialing, n.Address)
	if err != nil {
		return nil, err
	}
	defer context.AfterFunc(dialing, func() { _ = socket.Close() })()

	unused := make(chan net.Conn, 1)
	unused <- socket
	options.DialContext = func(context.Context, string) (net.Conn, error) {
		select {
		case socket := <-unused:
			return socket, nil
		default:
			return nil, errStale
		}
	}
	options.Addr, options.Auth.Password, options.MaxOpenConns, options.MaxIdleConns = []string{n.Address}, password, 1, 1
	options.Settings = clickhouse.Settings{}
	pool, err := clickhouse.Open(&options)
	if err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	c := &Connection{Conn: pool, socket: socket}
	server, err := c.ServerVersion()
	if err = cmp.Or(err, dialing.Err()); err == nil {
		err = checkVersion(server.Version)
	}
	if err != nil {
		c.close()
		return nil, err
	}
	n.tested.Store(proto.CheckMinVersion(testedClickHouse, server.Version))
	// The driver sends this map with each statement. What belongs in it is known only after the handshake.
	maps.Copy(options.Settings, n.connector.options.Settings)
	maps.Copy(options.Settings, pinnedSettings(server.Version))
	return c, nil
}

// AwaitIdle waits for the driver to take its socket back, which it does just after a query's last row.
func (c *Connection) AwaitIdle() bool {
	for range 1000 {
		if c.Stats().Idle == 1 {
			return true
		}
		time.Sleep(10 * time.Microsecond)
	}
	return false
}

func (c *Connection) close() {
	_ = c.socket.Close()
	_ = c.Close()
}

// Query calls scan for each row of the answer.
func (c *Connection) Query(ctx context.Context, sql string, scan func(driver.Rows) error) error {
	rows, err := c.Conn.Query(ctx, sql)
	if err != nil {
		return err
	}
	for err == nil && rows.Next() {
		err = scan(rows)
	}
	// A cancelled query must never pass for a short answer.
	return cmp.Or(err, rows.Close(), rows.Err(), ctx.Err())
}

// Query is for the upkeep of a node, whichever store it holds. Records go through nodes.Set.
func (n *Node) Query(ctx context.Context, sql string, scan func(driver.Rows) error) error {
	return n.Use(ctx, func(c *Connection) error { return c.Query(ctx, sql, scan) })
}

// Exec is for upkeep too.
func (n *Node) Exec(ctx context.Context, statements ...string) error {
	for _, sql := range statements {
		if err := n.Use(ctx, func(c *Connection) error { return c.Exec(ctx, sql) }); err != nil {
			return err
		}
	}
	return nil
}

// ReadsLazily reports whether the node reads the columns of a page only for the rows within its limit.
func (n *Node) ReadsLazily() bool {
	return n.tested.Load()
}

// DropPartitions drops each partition that has a row for which the condition holds, and returns how many.
func (n *Node) DropPartitions(ctx context.Context, table, condition string) (int, error) {
	var partitions []string
	if err := n.Query(ctx, "SELECT groupUniqArray(_partition_id) FROM "+table+" WHERE "+condition, Into(&partitions)); err != nil {
		return 0, err
	}
	for i, partition := range partitions {
		dropping, cancel := context.WithTimeout(ctx, time.Minute)
		err := n.Exec(clickhouse.Context(dropping, clickhouse.WithSettings(clickhouse.Settings{"max_partition_size_to_drop": 0})),
			"ALTER TABLE "+table+" DROP PARTITION ID "+sqltext.Quote(partition))
		if cancel(); err != nil {
			return i, err
		}
	}
	return len(partitions), nil
}

// Into scans the one row of an aggregate.
func Into(targets ...any) func(driver.Rows) error {
	return func(rows driver.Rows) error { return rows.Scan(targets...) }
}

// InParallel calls f for all items at once, and returns all errors.
func InParallel[T any](items []T, f func(T) error) error {
	if len(items) == 1 {
		return f(items[0])
	}
	errs := make([]error, len(items))
	var calls sync.WaitGroup
	for i, item := range items {
		calls.Go(func() { errs[i] = f(item) })
	}
	calls.Wait()
	return errors.Join(errs...)
}
