package apiserver

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"time"

	"k8s.io/apimachinery/pkg/api/resource"
	genericoptions "k8s.io/apiserver/pkg/server/options"
	cliflag "k8s.io/component-base/cli/flag"

	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
	"kubeaudits.io/kube-audits/pkg/store"
)

const (
	defaultPort = 8443
	// dsnVariable keeps a password out of the list of processes.
	dsnVariable = "CLICKHOUSE_DSN"
)

// Options are the flags of a server.
type Options struct {
	standalone  bool
	dataDir     string
	clusterName string
	profiling   bool

	clickHouse       ClickHouseOptions
	retention        time.Duration
	routineRetention time.Duration
	retentionSize    resource.QuantityValue
	timeout          time.Duration
	queryMemory      resource.QuantityValue

	receiving receivingOptions
	masking   maskingOptions
	answers   answerOptions
	views     viewOptions
	copies    copyOptions
	// rolesFile stands in for the roles of a host cluster.
	rolesFile string

	serving *genericoptions.SecureServingOptionsWithLoopback
	// These are for the host cluster, which a standalone server does not have.
	kubeconfig     string
	shutdownDelay  time.Duration
	authentication *genericoptions.DelegatingAuthenticationOptions
	authorization  *genericoptions.DelegatingAuthorizationOptions
}

// NewOptions returns the defaults of a server that a host cluster aggregates.
func NewOptions() *Options {
	o := &Options{
		clusterName:    "global",
		timeout:        store.DefaultQueryTimeout,
		queryMemory:    resource.QuantityValue{Quantity: *resource.NewQuantity(store.DefaultQueryMemory, resource.BinarySI)},
		receiving:      newReceivingOptions(),
		copies:         copyOptions{interval: time.Minute},
		masking:        maskingOptions{redact: true},
		serving:        genericoptions.NewSecureServingOptions().WithLoopback(),
		authentication: genericoptions.NewDelegatingAuthenticationOptions(),
		authorization:  genericoptions.NewDelegatingAuthorizationOptions(),
	}
	o.serving.BindPort = defaultPort
	o.serving.ServerCert.CertDirectory = ""
	o.serving.ServerCert.PairName = "serving"
	return o
}

// NewStandaloneOptions returns the defaults of a server that has no host cluster and one user.
func NewStandaloneOptions() *Options {
	o := NewOptions()
	o.standalone, o.serving.BindAddress = true, net.IPv4(127, 0, 0, 1)
	o.serving.Required = false
	return o
}

// Flags returns the flags that set the options, in groups.
func (o *Options) Flags() cliflag.NamedFlagSets {
	var sets cliflag.NamedFlagSets
	general := sets.FlagSet("general")
	general.StringVar(&o.dataDir, "data-dir", "",
		"Folder for the embedded ClickHouse, the spool and generated credentials. One server uses it at a time. (default ~/.local/share/kube-audits)")
	general.StringVar(&o.clusterName, "cluster-name", o.clusterName, "Name of the host cluster, whose records the namespaced resources show.")
	general.BoolVar(&o.profiling, "profiling", false, "Serve /debug/pprof to those who may get it.")

	storage := sets.FlagSet("storage")
	o.clickHouse.AddFlags(storage)
	storage.BoolVar(&o.clickHouse.autoMigrate, "auto-migrate", true, "Create and upgrade the schema. If false, that is left to kube-audits migrate.")
	storage.Var((*ageValue)(&o.retention), "retention", "How long to keep records, such as 90d. Whole days (UTC) are dropped. 0 keeps them for ever.")
	storage.Var((*ageValue)(&o.routineRetention), "routine-retention",
		"A shorter life, such as 14d, for successful reads and heartbeats by system: users. 0 keeps them as long as the others.")
	storage.Var(&o.retentionSize, "retention-size", "Past this size, such as 80Gi, drop the oldest days, routine ones first. 0 is no limit.")
	storage.DurationVar(&o.timeout, "query-timeout", o.timeout, "Time limit of one query in ClickHouse.")
	storage.Var(&o.queryMemory, "query-memory", "Memory limit of one query in ClickHouse.")

	o.receiving.addFlags(sets.FlagSet("ingest"))
	o.masking.addFlags(sets.FlagSet("ingest"))
	o.copies.addFlags(sets.FlagSet("archive and forwarding"))
	o.answers.addFlags(&sets)
	o.views.addFlags(sets.FlagSet("access"), o.standalone)
	if o.standalone {
		general.IntVar(&o.serving.BindPort, "secure-port", o.serving.BindPort, "Port on 127.0.0.1 to serve HTTPS on. 0 takes a free one.")
		general.StringVar(&o.rolesFile, "roles-file", "",
			`What "kubectl get roles,rolebindings,clusterroles,clusterrolebindings -A -o yaml" prints in the cluster of --cluster-name, to find unused rights.`)
		return sets
	}
	general.StringVar(&o.kubeconfig, "kubeconfig", "", "Kubeconfig of the host cluster, for authentication and authorization. Not needed in a pod.")
	general.DurationVar(&o.shutdownDelay, "shutdown-delay-duration", 0, "How long to go on serving after SIGTERM, while not ready, so that traffic can move away.")
	o.serving.AddFlags(sets.FlagSet("secure serving"))
	o.authentication.AddFlags(sets.FlagSet("authentication"))
	o.authorization.AddFlags(sets.FlagSet("authorization"))
	return sets
}

// complete fills in what depends on other options and on the environment.
func (o *Options) complete() (err error) {
	if o.dataDir == "" {
		home, err := os.UserHomeDir()
		if err != nil {
			return fmt.Errorf("--data-dir is needed: %w", err)
		}
		o.dataDir = filepath.Join(cmp.Or(os.Getenv("XDG_DATA_HOME"), filepath.Join(home, ".local", "share")), "kube-audits")
	}
	if o.dataDir, err = filepath.Abs(o.dataDir); err != nil {
		return err
	}
	o.serving.ServerCert.CertDirectory = cmp.Or(o.serving.ServerCert.CertDirectory, filepath.Join(o.dataDir, "pki"))
	o.authentication.RemoteKubeConfigFile = cmp.Or(o.authentication.RemoteKubeConfigFile, o.kubeconfig)
	o.authorization.RemoteKubeConfigFile = cmp.Or(o.authorization.RemoteKubeConfigFile, o.kubeconfig)
	return nil
}

// validate returns all the faults at once.
func (o *Options) validate() error {
	errs := append(o.serving.Validate(), o.authentication.Validate()...)
	errs = append(errs, o.authorization.Validate()...)
	errs = append(errs, o.receiving.validate(), o.masking.validate(), o.copies.validate(), o.answers.validate())
	if err := record.ValidateCluster(o.clusterName); err != nil {
		errs = append(errs, fmt.Errorf("--cluster-name: %w", err))
	}
	for _, check := range []struct {
		wrong   bool
		message string
	}{
		{o.retention != 0 && o.retention < time.Hour, "--retention must be 0 or at least 1h; mind that m is minutes, and 30d a month"},
		{o.routineRetention != 0 && o.routineRetention < time.Hour, "--routine-retention must be 0 or at least 1h; mind that m is minutes"},
		{o.retention != 0 && o.routineRetention > o.retention, "--routine-retention must not be longer than --retention"},
		{o.retentionSize.Sign() != 0 && o.retentionSize.Value() < 1<<10, "--retention-size must be 0 or at least 1Ki; it is in bytes, as in 80Gi"},
		{o.timeout < time.Second, "--query-timeout must be at least 1s"},
		{o.queryMemory.Value() < 1<<20, "--query-memory must be at least 1Mi"},
		{o.clickHouse.embedded() && o.clickHouse.describesExternal(), "the other --clickhouse flags need --clickhouse-dsn or " + dsnVariable},
		{!o.standalone && o.authorization.RemoteKubeConfigFile == "" && os.Getenv("KUBERNETES_SERVICE_HOST") == "",
			"outside a pod, serve needs the host cluster's --kubeconfig; with no cluster, use kube-audits standalone"},
	} {
		if check.wrong {
			errs = append(errs, errors.New(check.message))
		}
	}
	return errors.Join(errs...)
}

// ageValue is a duration flag that knows days and weeks.
type ageValue time.Duration

func (a *ageValue) Type() string   { return "duration" }
func (a *ageValue) String() string { return time.Duration(*a).String() }

func (a *ageValue) Set(text string) error {
	if text == "0" {
		text = "0s"
	}
	age, err := query.ParseDuration(text)
	*a = ageValue(age)
	return err
}
