// Command kubectl-audits is the kubectl plugin that searches the audit trail.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"k8s.io/cli-runtime/pkg/genericiooptions"
	_ "k8s.io/client-go/plugin/pkg/client/auth" // The same ways to log in as kubectl.

	"kubeaudits.io/kube-audits/pkg/plugin"
	"kubeaudits.io/kube-audits/pkg/printable"
)

// interrupted is the exit status that shells give a program ended by Ctrl-C.
const interrupted = 130

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// After the first signal, a second one ends the process at once.
	context.AfterFunc(ctx, stop)
	command := plugin.NewCommand(genericiooptions.IOStreams{In: os.Stdin, Out: os.Stdout, ErrOut: os.Stderr})
	// kubectl asks a program of this name for completions, so a link to this one is all it takes.
	if strings.HasPrefix(filepath.Base(os.Args[0]), "kubectl_complete-") {
		command.SetArgs(append([]string{cobra.ShellCompRequestCmd}, os.Args[1:]...))
	}
	if err := command.ExecuteContext(ctx); err != nil && ctx.Err() != nil {
		os.Exit(interrupted)
	} else if err != nil {
		fmt.Fprintln(os.Stderr, "error:", printable.Line(strings.Join(strings.Fields(err.Error()), " ")))
		os.Exit(1)
	}
}
