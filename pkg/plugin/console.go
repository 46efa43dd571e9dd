package plugin

import (
	"context"
	"fmt"
	"net/url"
	"strings"

	"github.com/spf13/cobra"

	"kubeaudits.io/kube-audits/pkg/console/loopback"
	"kubeaudits.io/kube-audits/pkg/generated/clientset/versioned"
)

type consoleCommand struct {
	*environment
	port      uint16
	noBrowser bool
}

func newConsoleCommand(env *environment) *cobra.Command {
	c := &consoleCommand{environment: env}
	command := &cobra.Command{
		Use:   "console [LINK]",
		Short: "Open the web console",
		Long: "Open the web console with your identity, through a proxy on 127.0.0.1 that runs until Ctrl-C. " +
			"LINK is an address of the console that someone has shared; only its query is used.",
		Example: "  kubectl audits console\n  kubectl audits console -n shop",
		Args:    cobra.MaximumNArgs(1),
		RunE:    func(command *cobra.Command, args []string) error { return c.run(command.Context(), args) },
	}
	command.Flags().Uint16Var(&c.port, "port", 0, "The port on 127.0.0.1 (default: any free one)")
	command.Flags().BoolVar(&c.noBrowser, "no-browser", false, "Only print the link")
	return command
}

func (c *consoleCommand) run(ctx context.Context, args []string) error {
	view, err := sharedView(args)
	if err != nil {
		return err
	}
	config, err := c.kubeconfig.ToRESTConfig()
	if err != nil {
		return err
	}
	client, err := versioned.NewForConfig(config)
	if err != nil {
		return err
	}
	// It asks for the group's discovery, because the page itself would be two records in the trail.
	if err := client.AuditsV1().RESTClient().Get().Do(ctx).Error(); err != nil {
		return fmt.Errorf("cannot get the console; check that kube-audits is installed and running: %w", err)
	}
	if namespace := *c.namespace; namespace != "" {
		view.Set("namespace", namespace)
	}
	proxy, err := loopback.Start(ctx, config, int(c.port))
	if err != nil {
		return err
	}

	fmt.Fprintln(c.ErrOut, "The console is at this private link until you press Ctrl-C:")
	fmt.Fprintln(c.Out, proxy.URL(view))
	if !c.noBrowser {
		if err := loopback.OpenBrowser(ctx, proxy.URL(view)); err != nil {
			fmt.Fprintf(c.ErrOut, "No browser was started (%v). Open the link yourself.\n", err)
		}
	}
	<-ctx.Done()
	return nil
}

func sharedView(args []string) (url.Values, error) {
	if len(args) == 0 {
		return url.Values{}, nil
	}
	link, _, _ := strings.Cut(args[0], "#")
	address, query, found := strings.Cut(link, "?")
	view, err := url.ParseQuery(query)
	if err != nil || (!found && !strings.HasSuffix(address, loopback.ConsolePath)) {
		return nil, fmt.Errorf("%q is not the address of a view; copy it from the console's address bar, or use -n for a namespace", args[0])
	}
	return view, nil
}
