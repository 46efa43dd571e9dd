package plugin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"k8s.io/apimachinery/pkg/api/validate/content"

	"kubeaudits.io/kube-audits/pkg/internal/client/render"
	"kubeaudits.io/kube-audits/pkg/internal/client/roles"
	"kubeaudits.io/kube-audits/pkg/printable"
)

type rbac struct {
	*environment
	scope
	roles.Request
	account, output string
	unused          bool
}

func newRBACCommand(env *environment) *cobra.Command {
	r := &rbac{environment: env}
	command := &cobra.Command{
		Use:   "rbac (--user USER | --serviceaccount NAMESPACE/NAME)",
		Short: "Write the smallest roles that cover what someone did",
		Long: `Write the smallest Roles, ClusterRole and bindings that allow what a user or service account did.

Requests that others made as the subject count as the subject's. For those that it made as someone else,
it gets the right to impersonate them. The trail knows only what the audit policy logs, so read the result
before you apply it.`,
		Example: `  # What does this service account really need?
  kubectl audits rbac --serviceaccount shop/ci --since 30d

  # What may it do, and never did?
  kubectl audits rbac --serviceaccount shop/ci --since 30d --unused

  # Let a new controller do what it has been denied, whatever the objects are called
  kubectl audits rbac --serviceaccount shop/operator --include-denied --any-name > roles.yaml`,
		Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error { return r.run(command.Context()) },
	}
	r.addFlags(command, env)
	flags := command.Flags()
	flags.StringVar(&r.User, "user", "", "The subject is this `user`")
	flags.StringVar(&r.account, "serviceaccount", "", "The subject is this service account, as `NAMESPACE/NAME`")
	flags.StringVar(&r.Name, "role-name", "", "The `name` of the roles and bindings (default: audited:SUBJECT)")
	flags.BoolVar(&r.AnyName, "any-name", false, "Allow all objects of a resource, not only those that the subject named")
	flags.BoolVar(&r.IncludeDenied, "include-denied", false, "Also allow the requests that were denied")
	flags.BoolVar(&r.IncludeDefault, "include-default", false, "Also allow what Kubernetes lets every user do: discovery and self-reviews")
	flags.BoolVar(&r.unused, "unused", false, "Write no roles, but list the rights that the subject holds in the host cluster and did not use")
	command.MarkFlagsMutuallyExclusive("user", "serviceaccount")
	for _, flag := range []string{"role-name", "any-name", "include-denied"} {
		command.MarkFlagsMutuallyExclusive("unused", flag)
	}
	addOutputFlag(command, &r.output, "yaml", "json")
	complete(command, "user", env.completeField("user.username"))
	complete(command, "serviceaccount", env.completeServiceAccounts)
	return command
}

func (r *rbac) run(ctx context.Context) (err error) {
	if r.account != "" {
		if r.User, err = serviceAccountUser(r.account); err != nil {
			return err
		}
	}
	if r.User == "" {
		return errors.New("name the subject with --user or --serviceaccount")
	}
	if problems := content.IsPathSegmentName(r.Name); len(problems) > 0 {
		return fmt.Errorf("--role-name %s", problems[0])
	}
	in, err := r.open(r.environment)
	if err != nil {
		return err
	}
	if r.unused {
		return r.listUnused(ctx, in)
	}
	r.Question, r.Partial = in.Question, in.Namespace != "" || r.targetNamespace != ""
	objects, remarks, err := roles.Write(ctx, in.Trail, r.Request)
	if err != nil {
		return err
	}
	if len(objects) == 0 {
		return errors.New(strings.Join(append([]string{fmt.Sprintf("no requests of %s that need a role are recorded %s.", r.User, in.extent)}, remarks...), " "))
	}
	head := fmt.Sprintf("What %s did %s, as far as the audit policy logs it.", r.User, in.extent)
	return r.print(append([]string{head}, remarks...), objects)
}

// print puts the remarks where they stay with the roles, if the format has comments.
func (r *rbac) print(remarks []string, objects []any) error {
	if r.output == "json" {
		r.notef("%s", strings.Join(remarks, " "))
		return render.Data(r.Out, r.output, object{"apiVersion": "v1", "kind": "List", "items": objects})
	}
	var text strings.Builder
	for _, remark := range remarks {
		text.WriteString("# " + printable.Line(remark) + "\n")
	}
	for _, o := range objects {
		document, err := render.YAML(o)
		if err != nil {
			return err
		}
		text.WriteString("---\n" + document)
	}
	_, err := io.WriteString(r.Out, text.String())
	return err
}

func (r *rbac) listUnused(ctx context.Context, in *inquiry) error {
	list, err := in.Rights(ctx, in.Where("subject", r.User).Where("includeDefault", strconv.FormatBool(r.IncludeDefault)))
	if err != nil {
		return err
	}
	for _, caveat := range list.Caveats { // Kubernetes cuts long warnings short.
		r.HandleWarningHeader(0, "", caveat)
	}
	if len(list.Items) == 0 {
		r.notef("No binding that was compared gives %s a right that it did not use.", r.User)
	}
	if r.output != "" {
		return render.Data(r.Out, r.output, list)
	}
	var rows [][]string
	for _, item := range list.Items {
		rows = append(rows, render.Right(&item.Right))
	}
	return (&table{out: r.Out, header: []string{"NAMESPACE", "BINDING", "ROLE", "RESOURCE", "UNUSED"}}).write(rows)
}
