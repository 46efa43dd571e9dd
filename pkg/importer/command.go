package importer

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"
	"k8s.io/client-go/rest"
	"k8s.io/client-go/tools/clientcmd"
)

// NewCommand returns the command kube-audits import.
func NewCommand() *cobra.Command {
	var options Options
	var kubeconfig string
	var following *following
	command := &cobra.Command{
		Use:   "import --kubeconfig FILE [--cluster NAME] PATH...",
		Short: "Send audit log files to a kube-audits server",
		Long: `Send audit log files, folders or standard input (-) to a kube-audits server, and wait until their
events can be queried. Importing an event twice stores it once.

The format is recognised by content: JSON, YAML or CSV, also compressed or in a tar or zip archive, as
written by kube-apiserver, EKS, AKS, GKE, OpenShift, a log store, a collector or kube-audits itself. What is
plainly no audit event is skipped. A broken record is reported with its file and line, the rest is imported,
and the exit status is 1.`,
		Example: `  kube-audits import --kubeconfig .data/kubeconfig --cluster prod /var/log/kubernetes/audit/
  kube-audits import --dry-run --event-field payload.entry --cluster-field labels.site export.json
  ssh node-1 cat audit.log.gz | kube-audits import --kubeconfig webhook.kubeconfig -
  kube-audits import --kubeconfig webhook.kubeconfig --follow /var/log/kubernetes/audit/audit.log`,
		Args: func(_ *cobra.Command, paths []string) error {
			if len(paths) == 0 {
				return errors.New("name at least one file or folder, or - for standard input")
			}
			return nil
		},
		SilenceUsage: true,
		RunE: func(command *cobra.Command, paths []string) (err error) {
			// There is no default, since the usual kubeconfig would send the secrets in a log to some kube-apiserver.
			if kubeconfig == "" && !options.DryRun {
				return errors.New("--kubeconfig is required: that of the audit webhook, or the one that kube-audits standalone wrote")
			}
			if command.Flags().Changed("cluster") {
				if err := validateCluster(options.Cluster); err != nil {
					return err
				}
			}
			if kubeconfig != "" {
				if options.Config, err = loadConfig(kubeconfig); err != nil {
					return fmt.Errorf("reading --kubeconfig %s: %w", kubeconfig, err)
				}
			}
			options.Out = command.OutOrStdout()
			options.Paths, options.Stdin, options.Log = paths, command.InOrStdin(), command.ErrOrStderr()
			if wanted, err := following.wanted(command.Flags()); err != nil {
				return err
			} else if wanted && (options.DryRun || options.EventField != "" || options.ClusterField != "") {
				return errors.New("--follow reads kube-apiserver's own log, and takes neither --dry-run, --event-field nor --cluster-field")
			} else if wanted {
				return following.run(command.Context(), options)
			}
			_, err = Run(command.Context(), options)
			return err
		},
	}
	flags := command.Flags()
	following = addFollowFlags(flags)
	flags.StringVar(&kubeconfig, "kubeconfig", "", "The server and credentials: the audit webhook's kubeconfig, or that of kube-audits standalone.")
	flags.StringVar(&options.Cluster, "cluster", "",
		`The cluster of all events, or - for the one that each event names. Default: the one that an exported record names, else the one in the webhook's URL, else "`+fallbackCluster+`".`)
	flags.StringVar(&options.EventField, "event-field", "", "Where each record of an unknown format has its event, as a path such as payload.entry, or a column of a CSV file.")
	flags.StringVar(&options.ClusterField, "cluster-field", "", "Where each record has the name of its cluster, as a path such as labels.site. It implies --cluster -.")
	flags.BoolVar(&options.DryRun, "dry-run", false, "Send nothing. Show what is recognised, what the records lack, and one record as it would be stored.")
	flags.DurationVar(&options.RetryFor, "retry-for", defaultRetryFor, "How long to keep trying while the server is away or busy.")
	return command
}

func loadConfig(kubeconfig string) (*rest.Config, error) {
	loaded, err := (&clientcmd.ClientConfigLoadingRules{ExplicitPath: kubeconfig}).Load()
	if err != nil {
		return nil, err
	}
	return clientcmd.NewDefaultClientConfig(*loaded, nil).ClientConfig()
}
