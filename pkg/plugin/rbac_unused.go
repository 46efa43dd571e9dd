package plugin

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	rbacclient "k8s.io/client-go/kubernetes/typed/rbac/v1"

	"kubeaudits.io/kube-audits/pkg/internal/client/render"
	"kubeaudits.io/kube-audits/pkg/internal/client/roles"
)

// listUnused reads the bindings with the caller's own rights, so it shows nobody more of RBAC than kubectl does.
func (r *rbac) listUnused(ctx context.Context, in *inquiry) error {
	if name, err := in.HostCluster(ctx); err != nil {
		return err
	} else if r.cluster != "" && name != "" && r.cluster != name {
		return fmt.Errorf("--unused reads the roles of the host cluster, %s, and cannot compare them with requests in %s", name, r.cluster)
	} else if name != "" {
		r.Question = r.Question.Where("cluster", name)
	}
	config, err := r.kubeconfig.ToRESTConfig()
	if err != nil {
		return err
	}
	config.QPS = -1
	host, err := rbacclient.NewForConfig(config)
	if err != nil {
		return err
	}
	grants, remarks, err := roles.Unused(ctx, in.Trail, host, cmp.Or(r.targetNamespace, in.Namespace), r.Request)
	if err != nil {
		return err
	}
	for _, remark := range remarks {
		r.notef("%s", remark)
	}
	r.notef("%s holds %s that it did not use %s, as far as the audit policy logs it. Checks during admission, such as escalate and bind, are never logged.",
		r.User, map[bool]string{true: "no rights", false: "these rights"}[len(grants) == 0], in.extent)
	if r.output != "" {
		return render.Data(r.Out, r.output, object{"items": append([]roles.Grant{}, grants...)})
	}
	var rows [][]string
	for _, g := range grants {
		verbs := strings.Join(g.Unused, ",")
		if len(g.Wide) > 0 {
			verbs = strings.TrimSpace(verbs + " (used only in part: " + strings.Join(g.Wide, ",") + ")")
		}
		if g.Group != "" {
			g.Binding += " (group " + g.Group + ")"
		}
		rows = append(rows, []string{cmp.Or(g.Namespace, "<all>"), g.Binding, g.Role, g.Resource, verbs})
	}
	return (&table{out: r.Out, header: []string{"NAMESPACE", "BINDING", "ROLE", "RESOURCE", "UNUSED"}}).write(rows)
}
