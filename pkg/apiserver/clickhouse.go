package apiserver

import (
	"cmp"
	"os"

	"github.com/spf13/pflag"

	"kubeaudits.io/kube-audits/pkg/store"
)

// ClickHouseOptions are the flags that describe an external ClickHouse.
type ClickHouseOptions struct {
	config      store.Config
	autoMigrate bool
}

// AddFlags adds the flags that set the options.
func (o *ClickHouseOptions) AddFlags(flags *pflag.FlagSet) {
	flags.StringVar(&o.config.DSN, "clickhouse-dsn", "",
		"Your ClickHouse, as clickhouse://user@host:9000,host2:9000/database?secure=true. Default: $"+dsnVariable+", or else the embedded one.")
	flags.StringVar(&o.config.PasswordFile, "clickhouse-password-file", "", "File with the password of the DSN's user. Changes need no restart.")
	flags.StringVar(&o.config.CAFile, "clickhouse-ca-file", "", "Connect with TLS, and trust the authorities in this file.")
	flags.StringVar(&o.config.Cluster, "clickhouse-cluster", "", "Shard over this ClickHouse cluster. The DSN must name all its nodes.")
	flags.BoolVar(&o.config.Replicated, "clickhouse-replicated", false,
		"Use Replicated tables in the cluster. Needs Keeper, and the macros shard and replica.")
	flags.StringSliceVar(&o.config.AcceptLoss, "accept-loss", nil,
		"Go on without the records of the lost store or ClickHouse node with this ID, which the log gives. It accepts no later loss.")
}

// Config returns the store's configuration. Its DSN is empty if none was given.
func (o *ClickHouseOptions) Config() store.Config {
	config := o.config
	config.DSN = cmp.Or(config.DSN, os.Getenv(dsnVariable))
	return config
}

func (o *ClickHouseOptions) embedded() bool {
	return o.Config().DSN == ""
}

func (o *ClickHouseOptions) describesExternal() bool {
	c := o.config
	return c.PasswordFile != "" || c.CAFile != "" || c.Cluster != "" || c.Replicated
}
