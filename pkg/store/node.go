package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"sync"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"kubeaudits.io/kube-audits/pkg/internal/files/disk"
)

// cancelGrace is how long the driver has to tell ClickHouse that a statement is cancelled, before its
// socket is closed.
const cancelGrace = 100 * time.Millisecond

// silenceLimit is how long a connection may carry nothing while a statement runs on it.
const silenceLimit = 10 * time.Second

var (
	errSilent = errors.New("the connection has gone silent")
	// errStale means that a connection was found closed before anything was sent on it.
	errStale = errors.New("the connection was closed while it was idle")
)

// node is one address of the DSN, with its idle connections. The driver's own pool will not do: it hides
// which socket a statement uses, and some of its writes heed no deadline.
type node struct {
	address   string
	connector *connector
	passwords disk.Guard

	mutex sync.Mutex
	idle  []*connection
}

// connection is a pool of the driver that has one socket, and never gets another.
type connection struct {
	driver.Conn
	socket net.Conn
	// store is the seed of the store that this connection was seen to lead to.
	store string
}

func (c *connector) nodes() []*node {
	nodes := make([]*node, len(c.options.Addr))
	for i, address := range c.options.Addr {
		nodes[i] = &node{address: address, connector: c}
	}
	return nodes
}

// use lends f a connection for one statement. When the context ends, so does every wait on its socket.
func (n *node) use(ctx context.Context, f func(*connection) error) error {
	for {
		c := n.takeIdle()
		fresh := c == nil
		if fresh {
			var err error
			if c, err = n.connect(ctx); err != nil {
				return fmt.Errorf("%s: %w", n.address, err)
			}
		}
		keep := context.AfterFunc(ctx, func() { time.AfterFunc(cancelGrace, func() { _ = c.socket.Close() }) })
		err := f(c)
		if keep() && err == nil && c.awaitIdle() {
			n.mutex.Lock()
			n.idle = append(n.idle, c)
			n.mutex.Unlock()
			return nil
		}
		c.close()
		if err == nil {
			return nil
		} else if fresh || !errors.Is(err, errStale) {
			return fmt.Errorf("%s: %w", n.address, err)
		}
	}
}

// useWatched is use for a statement that may take long. It gives up if ClickHouse goes silent, which it does
// not while it selects: it reports its progress several times a second.
func (n *node) useWatched(ctx context.Context, f func(context.Context, *connection) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	silence := time.AfterFunc(silenceLimit, func() { cancel(errSilent) })
	defer silence.Stop()
	watched := clickhouse.Context(ctx, clickhouse.WithProgress(func(*clickhouse.Progress) { silence.Reset(silenceLimit) }))
	err := n.use(ctx, func(c *connection) error { return f(watched, c) })
	if err != nil && errors.Is(context.Cause(ctx), errSilent) {
		n.closeIdle()
		return fmt.Errorf("%s: %w", n.address, errSilent)
	}
	return err
}

func (n *node) takeIdle() (c *connection) {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	if last := len(n.idle) - 1; last >= 0 {
		c, n.idle = n.idle[last], n.idle[:last]
	}
	return c
}

// closeIdle is for when one connection has failed: the others may be as dead, and not know it.
func (n *node) closeIdle() {
	for c := n.takeIdle(); c != nil; c = n.takeIdle() {
		c.close()
	}
}

func (n *node) connect(ctx context.Context) (*connection, error) {
	options := n.connector.options
	dialing, cancel := context.WithTimeout(ctx, options.DialTimeout)
	defer cancel()
	var password string
	if err := n.passwords.Do(dialing, func() (err error) { password, err = n.connector.password(); return err }); err != nil {
		return nil, err
	}
	socket, err := n.connector.socket(dialing, n.address)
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
	options.Addr, options.Auth.Password, options.MaxOpenConns, options.MaxIdleConns = []string{n.address}, password, 1, 1
	options.Settings = clickhouse.Settings{}
	conn, err := clickhouse.Open(&options)
	if err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	c := &connection{Conn: conn, socket: socket}
	server, err := c.ServerVersion()
	if err = cmp.Or(err, dialing.Err()); err == nil {
		err = checkVersion(server.Version)
	}
	if err != nil {
		c.close()
		return nil, err
	}
	// The driver sends this map with each statement. What belongs in it is known only after the handshake.
	maps.Copy(options.Settings, n.connector.options.Settings)
	maps.Copy(options.Settings, pinnedSettings(server.Version))
	return c, nil
}

// awaitIdle waits for the driver to take its socket back, which it does just after a query's last row.
func (c *connection) awaitIdle() bool {
	for range 1000 {
		if c.Stats().Idle == 1 {
			return true
		}
		time.Sleep(10 * time.Microsecond)
	}
	return false
}

func (c *connection) close() {
	_ = c.socket.Close()
	_ = c.Close()
}

// query calls scan for each row of the answer.
func (c *connection) query(ctx context.Context, sql string, scan func(driver.Rows) error) error {
	rows, err := c.Query(ctx, sql)
	if err != nil {
		return err
	}
	for err == nil && rows.Next() {
		err = scan(rows)
	}
	// A cancelled query must never pass for a short answer.
	return cmp.Or(err, rows.Close(), rows.Err(), ctx.Err())
}

// query and exec are for the upkeep of a node, whichever store it holds. Records go through Store.run.
func (n *node) query(ctx context.Context, sql string, scan func(driver.Rows) error) error {
	return n.use(ctx, func(c *connection) error { return c.query(ctx, sql, scan) })
}

func (n *node) exec(ctx context.Context, statements ...string) error {
	for _, sql := range statements {
		if err := n.use(ctx, func(c *connection) error { return c.Exec(ctx, sql) }); err != nil {
			return err
		}
	}
	return nil
}

// into scans the one row of an aggregate.
func into(targets ...any) func(driver.Rows) error {
	return func(rows driver.Rows) error { return rows.Scan(targets...) }
}

// inParallel calls f for all items at once, and returns all errors.
func inParallel[T any](items []T, f func(T) error) error {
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
