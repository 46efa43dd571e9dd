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

	// MemoryFile is where the store's identity is remembered, so that an emptied or another ClickHouse
	// is not taken for it after a restart. Without one it is remembered until Close.
	MemoryFile string
	// AcceptLoss has the IDs of lost stores and nodes that the operator has agreed to go on without.
	AcceptLoss []string

	// JournalDir may be set only if no other process writes to the database, and ClickHouse runs on this
	// machine. Small inserts are then gathered in this folder.
	JournalDir string

	// Retention is how long records are kept; 0 is forever.
	Retention time.Duration
	// RoutineRetention is a shorter life for routine records, and RetentionSize the most bytes to keep; 0 is no limit.
	RoutineRetention time.Duration
	RetentionSize    int64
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
	dial         func(context.Context) (net.Conn, error)
	passwordFile string
	layout       layout
}

func newConnector(config Config) (*connector, error) {
	options, err := parseDSN(config.DSN)
	if err != nil {
		return nil, err
	}
	c := &connector{options: *options, dial: config.Dial, passwordFile: config.PasswordFile, layout: layout{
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

// socket connects to an address, with TLS if that is asked for.
func (c *connector) socket(ctx context.Context, address string) (net.Conn, error) {
	switch {
	case c.dial != nil:
		return c.dial(ctx)
	case c.options.TLS != nil:
		return (&tls.Dialer{Config: c.options.TLS}).DialContext(ctx, "tcp", address)
	}
	return new(net.Dialer).DialContext(ctx, "tcp", address)
}
