package store

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"regexp"
	"strings"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"kubeaudits.io/kube-audits/pkg/record"
)

// The defaults of Config.
const (
	DefaultDatabase     = "kube_audits"
	DefaultQueryTimeout = 30 * time.Second
	DefaultQueryMemory  = 1 << 30
)

const dialTimeout = 2 * time.Second

// Config says where the records are kept. Only DSN is required.
type Config struct {
	// DSN is clickhouse://user:password@host:9000,host2:9000/database?secure=true.
	DSN string
	// PasswordFile replaces the DSN's password. It is read for every new connection.
	PasswordFile string
	// CAFile turns TLS on, and holds the authorities that are trusted.
	CAFile string
	// Dial replaces the DSN's addresses.
	Dial func(context.Context) (net.Conn, error)

	// Cluster is the ClickHouse cluster to shard over, if any. The DSN has to name all its nodes.
	Cluster string
	// Replicated makes the tables of a cluster Replicated ones, which needs Keeper.
	Replicated bool
	// ManualMigration keeps Open from changing the schema.
	ManualMigration bool

	// Retention is how long records are kept; 0 is forever.
	Retention time.Duration
	// QueryTimeout and QueryMemory, in bytes, limit one query.
	QueryTimeout time.Duration
	QueryMemory  int64

	// Revise, unless it is nil, may change each record that is read, but not its key.
	Revise func(*record.Record)
}

var identifierPattern = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_-]*$`)

// connector opens connections as a Config says.
type connector struct {
	options      clickhouse.Options
	passwordFile string
	layout       layout
}

func newConnector(config Config) (*connector, error) {
	options, err := parseDSN(config.DSN)
	if err != nil {
		return nil, err
	}
	c := &connector{options: *options, passwordFile: config.PasswordFile, layout: layout{
		database: cmp.Or(options.Auth.Database, DefaultDatabase), cluster: config.Cluster, replicated: config.Replicated,
	}}
	for _, name := range []string{c.layout.database, cmp.Or(config.Cluster, "none")} {
		if !identifierPattern.MatchString(name) {
			// It is not quoted: in a DSN with an unescaped password, it may be a part of that.
			return nil, errors.New("the names of the ClickHouse database and cluster may hold only letters, digits, '_' and '-'")
		}
	}
	if config.Replicated && config.Cluster == "" {
		return nil, errors.New("replicated tables need a ClickHouse cluster")
	}
	// Every statement names the database, which may not exist yet.
	c.options.Auth.Database = ""
	c.options.DialTimeout = cmp.Or(options.DialTimeout, dialTimeout)
	if config.Dial != nil {
		c.options.DialContext = func(ctx context.Context, _ string) (net.Conn, error) { return config.Dial(ctx) }
	}
	if _, err := c.password(); err != nil {
		return nil, err
	}
	return c, c.trust(config.CAFile)
}

func parseDSN(dsn string) (*clickhouse.Options, error) {
	const form = "clickhouse://user:password@host:9000/database"
	options, err := clickhouse.ParseDSN(dsn)
	switch {
	case errors.As(err, new(*url.Error)) || errors.As(err, new(url.EscapeError)):
		// These errors quote the DSN, password included.
		return nil, fmt.Errorf("the ClickHouse DSN is not a URL such as %s; percent-encode the password or put it in a file", form)
	case err != nil:
		return nil, fmt.Errorf("the ClickHouse DSN is not like %s: %w", form, err)
	case options.Protocol != clickhouse.Native:
		return nil, fmt.Errorf("the ClickHouse DSN must use the native protocol, as in %s", form)
	}
	return options, nil
}

func (c *connector) trust(caFile string) error {
	if caFile == "" {
		return nil
	}
	pem, err := os.ReadFile(caFile)
	if err != nil {
		return fmt.Errorf("reading ClickHouse's CA file: %w", err)
	}
	c.options.TLS = cmp.Or(c.options.TLS, &tls.Config{})
	c.options.TLS.RootCAs = x509.NewCertPool()
	if !c.options.TLS.RootCAs.AppendCertsFromPEM(pem) {
		return fmt.Errorf("ClickHouse's CA file %s holds no PEM certificate", caFile)
	}
	return nil
}

func (c *connector) password() (string, error) {
	if c.passwordFile == "" {
		return c.options.Auth.Password, nil
	}
	password, err := os.ReadFile(c.passwordFile)
	if err != nil {
		return "", fmt.Errorf("reading ClickHouse's password: %w", err)
	}
	return strings.TrimRight(string(password), "\r\n"), nil
}

// pool returns up to size connections, each to the first of the addresses that answers.
func (c *connector) pool(size int, addresses ...string) (driver.Conn, error) {
	options := c.options
	options.Addr = addresses
	options.MaxOpenConns, options.MaxIdleConns = size, size
	options.DialStrategy = c.dialAny
	return clickhouse.Open(&options)
}

// dialAny gives each address the whole dial timeout, so that a silent one does not use up the turn of the next.
func (c *connector) dialAny(ctx context.Context, id int, options *clickhouse.Options, dial clickhouse.Dial) (clickhouse.DialResult, error) {
	current := *options
	var err error
	if current.Auth.Password, err = c.password(); err != nil {
		return clickhouse.DialResult{}, err
	}
	return clickhouse.DefaultDialStrategy(ctx, id, &current,
		func(ctx context.Context, address string, options *clickhouse.Options) (clickhouse.DialResult, error) {
			ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), options.DialTimeout)
			defer cancel()
			return dial(ctx, address, options)
		})
}

// eachNode calls f with a connection to each node that holds tables of its own: every address of a
// cluster, or else any one that answers.
func (c *connector) eachNode(f func(driver.Conn) error) error {
	nodes := [][]string{c.options.Addr}
	if c.layout.cluster != "" {
		nodes = nil
		for _, address := range c.options.Addr {
			nodes = append(nodes, []string{address})
		}
	}
	var errs []error
	for _, addresses := range nodes {
		conn, err := c.pool(1, addresses...)
		if err == nil {
			err = errors.Join(f(conn), conn.Close())
		}
		if err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", strings.Join(addresses, ","), err))
		}
	}
	return errors.Join(errs...)
}
