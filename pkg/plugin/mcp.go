package plugin

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"

	"github.com/spf13/cobra"
	"k8s.io/cli-runtime/pkg/genericiooptions"

	"kubeaudits.io/kube-audits/pkg/internal/client/mcpserver"
)

func newMCPCommand(env *environment) *cobra.Command {
	return &cobra.Command{
		Use:   "mcp",
		Short: "Serve the trail to an AI assistant, over the Model Context Protocol",
		Long: `Serve the commands that ask the trail something as MCP tools, over standard input and output.

The tools only read, with the rights of your kubeconfig. With -n they read only that namespace.`,
		Example: `  # In the configuration of an MCP client
  {"mcpServers": {"kube-audits": {"command": "kubectl", "args": ["audits", "mcp"]}}}`,
		Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			return mcpserver.Serve(command.Context(), env.In, env.Out, env.runForTool)
		},
	}
}

// runForTool has none of kubectl's flags, so a tool cannot choose another server or identity.
func (env *environment) runForTool(ctx context.Context, namespace string, args []string) (out, notes []byte, err error) {
	if fixed := *env.namespace; fixed != "" && namespace != "" && namespace != fixed {
		return nil, nil, fmt.Errorf("this server was started with -n %s, and reads no other namespace", fixed)
	}
	namespace = cmp.Or(*env.namespace, namespace)
	var stdout, stderr bytes.Buffer
	own := &environment{IOStreams: genericiooptions.IOStreams{Out: &stdout, ErrOut: &stderr}, kubeconfig: env.kubeconfig, namespace: &namespace}
	defer func() { *own = environment{} }() // Cobra keeps the completions of every command for ever, and they point here.
	root := &cobra.Command{SilenceUsage: true, SilenceErrors: true}
	root.SetOut(io.Discard)
	root.AddCommand(questions(own)...)
	root.SetArgs(args)
	err = root.ExecuteContext(ctx)
	return stdout.Bytes(), stderr.Bytes(), err
}
