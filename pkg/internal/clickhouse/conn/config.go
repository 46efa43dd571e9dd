// Package conn has the connections to ClickHouse, with their settings, deadlines and errors. It knows nothing of records.
package conn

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
	"strings"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
)

// DialTimeout limits the making of a connection, unless the DSN has a limit of its own.
const DialTimeout = 2 * time.Second

// Config says how to reach ClickHouse. storage.Config explains the fields.
type Config struct {
	DSN, PasswordFile, CAFile string
	Dial                      func(context.Context) (net.Conn, error)
}

// Connector opens connections as a Config says.
type Connector struct {
	// Database is the one that the DSN names, if any.
	Database string

	options      clickhouse.Options
	dial         func(context.Context) (net.Conn, error)
	passwordFile string
}

// NewConnector checks the configuration, and connects to nothing.
func NewConnector(config Config) (*Connector, error) {
	options, err := parseDSN(config.DSN)
	if err != nil {
		return nil, err
	}
	c := &Connector{Database: options.Auth.Database, options: *options, dial: config.Dial, passwordFile: config.PasswordFile}
	// Every statement names the database, which may not exist yet.
	c.options.Auth.Database = ""
	c.options.DialTimeout = cmp.Or(options.DialTimeout, DialTimeout)
	if _, err := c.password(); err != nil {
		return nil, err
	}
	return c, c.trust(config.CAFile)
}

// DialTimeout returns the limit that is in force.
func (c *Connector) DialTimeout() time.Duration {
	return c.options.DialTimeout
}

// SpreadsLoad reports whether the DSN asks to use all its addresses in turn.
func (c *Connector) SpreadsLoad() bool {
	return c.options.ConnOpenStrategy != clickhouse.ConnOpenInOrder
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

func (c *Connector) trust(caFile string) error {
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

func (c *Connector) password() (string, error) {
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
func (c *Connector) socket(ctx context.Context, address string) (net.Conn, error) {
	switch {
	case c.dial != nil:
		return c.dial(ctx)
	case c.options.TLS != nil:
		return (&tls.Dialer{Config: c.options.TLS}).DialContext(ctx, "tcp", address)
	}
	return new(net.Dialer).DialContext(ctx, "tcp", address)
}
