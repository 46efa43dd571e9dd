package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"k8s.io/client-go/tools/clientcmd"

	"kubeaudits.io/kube-audits/pkg/apiserver"
	"kubeaudits.io/kube-audits/pkg/console/loopback"
	"kubeaudits.io/kube-audits/pkg/importer"
)

// standalone is the command of that name.
type standalone struct {
	options *apiserver.Options
	imports []string
}

func newStandaloneCommand() *cobra.Command {
	s := &standalone{options: apiserver.NewStandaloneOptions()}
	command := &cobra.Command{
		Use:   "standalone",
		Short: "Run the server with no host cluster, for a laptop or an incident",
		Long: "Run the server on loopback with no host cluster. It writes DATA-DIR/kubeconfig for its one user, " +
			"who may read and import. Nobody else gets in.",
		Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error { return s.run(command) },
	}
	sets := s.options.Flags()
	sets.FlagSet("general").StringArrayVar(&s.imports, "import", nil, "File or folder of audit logs to load at start. Repeatable.")
	addFlagSets(command, sets)
	return command
}

func (s *standalone) run(command *cobra.Command) error {
	ctx, stop := context.WithCancel(command.Context())
	defer stop()
	hideLibraryChatter(command.ErrOrStderr())
	server, err := newServer(ctx, s.options)
	if err != nil {
		return err
	}
	stopped := make(chan error)
	go func() {
		err := server.Run(ctx)
		stop()
		stopped <- err
	}()
	if err := s.welcome(ctx, command, server); err != nil && ctx.Err() == nil {
		stop()
		return errors.Join(err, <-stopped)
	}
	return <-stopped
}

// welcome loads the logs, and says what to try.
func (s *standalone) welcome(ctx context.Context, command *cobra.Command, server *apiserver.Server) error {
	config, err := clientcmd.BuildConfigFromFlags("", server.KubeconfigPath())
	if err != nil {
		return err
	}
	if len(s.imports) > 0 {
		counts, err := importer.Run(ctx, importer.Options{
			Config: config, DefaultCluster: server.ClusterName(), Paths: s.imports, Stdin: command.InOrStdin(), Log: command.ErrOrStderr(),
		})
		// In an incident, the readable part of a damaged log is worth having.
		if err != nil && (counts.Accepted == 0 || !errors.Is(err, importer.ErrPartial)) {
			return fmt.Errorf("--import: %w", err)
		} else if err != nil {
			fmt.Fprintln(command.ErrOrStderr(), "Warning:", err)
		}
	}
	console, err := loopback.Start(ctx, config, 0)
	if err != nil {
		return err
	}
	fmt.Fprintf(command.OutOrStdout(), `
kube-audits is ready at %s. Ctrl-C stops it. The web console is at this private link:

  %s

In another terminal, try:

  export KUBECONFIG=%s
  kubectl get audit-changes --field-selector direct=true
  kubectl get audit-findings
  kubectl get kubernetes-audits --field-selector verb=delete -o wide

`, config.Host, console.URL(nil), shellQuote(server.KubeconfigPath()))
	return nil
}

func shellQuote(path string) string {
	if !strings.ContainsAny(path, " \t\n'\"\\$`&|;<>()*?[]{}#!~") {
		return path
	}
	return "'" + strings.ReplaceAll(path, "'", `'\''`) + "'"
}
