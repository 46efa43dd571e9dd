package plugin

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	authorizationv1 "k8s.io/api/authorization/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/client-go/rest"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/client/render"
	"kubeaudits.io/kube-audits/pkg/printable"
)

const apiServiceName = "v1." + auditsv1.GroupName

// doctor checks what the server cannot see of itself: the way to it, and the caller's rights. The server checks the rest.
type doctor struct {
	*environment
	ignored []string
	output  string

	client rest.Interface
	checks []auditsv1.AuditCheck
}

func newDoctorCommand(env *environment) *cobra.Command {
	d := &doctor{environment: env}
	command := &cobra.Command{
		Use:   "doctor",
		Short: "Check the installation, and say how to fix each fault",
		Long: `Check the APIService, your rights, the store, its disk, the spool, alerts, the archive and sinks; and for each
cluster, when it last sent, whether its trail has gaps, and whether its policy logs bodies.
With -n, check what a tenant's trail depends on.

The exit status is 1 if a check has failed, and 0 if there are at most warnings.`,
		Example: `  kubectl audits doctor
  kubectl audits doctor --ignore policy --ignore sending.retired-cluster -o json`,
		Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error { return d.run(command.Context()) },
	}
	command.Flags().StringSliceVar(&d.ignored, "ignore", nil, "Take a failure of this `check` as a warning: one such as policy.prod, or all such as policy")
	addOutputFlag(command, &d.output, "json", "yaml")
	return command
}

func (d *doctor) run(ctx context.Context) error {
	trail, err := d.connect()
	if err != nil {
		return err
	}
	if d.client = trail.Client; d.checkAPI(ctx) {
		d.checkRights(ctx)
		d.askServer(ctx)
	}
	failed := 0
	for i, check := range d.checks {
		kind, _, _ := strings.Cut(check.Name, ".")
		if check.Status == auditsv1.CheckFailed && (slices.Contains(d.ignored, check.Name) || slices.Contains(d.ignored, kind)) {
			d.checks[i].Status = auditsv1.CheckWarning
		} else if check.Status == auditsv1.CheckFailed {
			failed++
		}
	}
	if err := d.print(); err != nil || failed == 0 {
		return err
	}
	return fmt.Errorf("%s failed", render.Counted(failed, "check"))
}

func (d *doctor) add(name, status, message, fix string) {
	d.checks = append(d.checks, auditsv1.AuditCheck{ObjectMeta: metav1.ObjectMeta{Name: name}, Check: auditsv1.Check{Status: status, Message: message, Fix: fix}})
}

func decode(result rest.Result, into any) error {
	body, _ := result.Raw() // Error has the same one, with the server's message.
	if err := result.Error(); err != nil {
		return err
	}
	return json.Unmarshal(body, into)
}

// checkAPI reports whether the server answers. Only an administrator may read the APIService, which says why not.
func (d *doctor) checkAPI(ctx context.Context) bool {
	const name = "apiservice"
	err := d.client.Get().MaxRetries(0).Do(ctx).Error()
	_, answered := err.(apierrors.APIStatus)
	switch {
	case err == nil:
		d.add(name, auditsv1.CheckOK, "the API "+auditsv1.SchemeGroupVersion.String()+" answers", "")
	case apierrors.IsUnauthorized(err) || apierrors.IsForbidden(err):
		d.add("rights", auditsv1.CheckFailed, "the cluster does not know you: "+err.Error(), "log in again, or choose another --context")
	case !answered:
		d.add(name, auditsv1.CheckFailed, "the cluster cannot be reached: "+err.Error(), "start it, or choose another --kubeconfig or --context")
	case apierrors.IsNotFound(err):
		d.add(name, auditsv1.CheckFailed, "this cluster has no APIService "+apiServiceName, "install kube-audits as docs/installing.md describes, or choose another --context")
	default:
		message, fix := d.explainAPIService(ctx, err)
		d.add(name, auditsv1.CheckFailed, message, fix)
	}
	return err == nil
}

func (d *doctor) explainAPIService(ctx context.Context, cause error) (message, fix string) {
	var service struct {
		Spec   struct{ Service struct{ Namespace string } }
		Status struct{ Conditions []metav1.Condition }
	}
	message = "the API does not answer: " + cause.Error()
	if decode(d.client.Get().AbsPath("/apis/apiregistration.k8s.io/v1/apiservices", apiServiceName).Do(ctx), &service) != nil {
		return message, "have an administrator run kubectl describe apiservice " + apiServiceName
	}
	pods := "kubectl -n " + service.Spec.Service.Namespace
	fix = "read " + pods + " logs -l app.kubernetes.io/name=kube-audits; after an x509 error, renew the certificate as docs/troubleshooting.md describes"
	for _, condition := range service.Status.Conditions {
		if condition.Type != "Available" || condition.Status == metav1.ConditionTrue {
			continue
		}
		message = fmt.Sprintf("the APIService is unavailable, so no namespace can finish deleting (%s: %s)", condition.Reason, condition.Message)
		switch condition.Reason {
		case "ServiceNotFound", "ServicePortError":
			fix = "install kube-audits again, or else kubectl delete apiservice " + apiServiceName
		case "EndpointsNotFound", "MissingEndpoints":
			fix = "no pod is ready; see why with " + pods + " describe pods"
		default:
			fix = "let the control plane reach the pod's port 8443 through firewalls and NetworkPolicies, and " + fix
		}
	}
	return message, fix
}

// resource returns the name of a resource, or that of its namespaced twin with -n.
func (d *doctor) resource(name string) string {
	if *d.namespace == "" {
		return name
	}
	return "namespace-" + strings.TrimPrefix(name, "kubernetes-")
}

func (d *doctor) grant() string {
	if *d.namespace == "" {
		return "kubectl create clusterrolebinding NAME --clusterrole kube-audits:auditor --user YOU; as a tenant, add -n NAMESPACE"
	}
	return "kubectl -n " + *d.namespace + " create rolebinding NAME --clusterrole kube-audits:namespace-reader --user YOU"
}

func (d *doctor) checkRights(ctx context.Context) {
	var lacking []string
	for _, right := range [][2]string{
		{"list", auditsv1.ResourceKubernetesAudits}, {"get", auditsv1.ResourceKubernetesAudits}, {"watch", auditsv1.ResourceKubernetesAudits},
		{"list", auditsv1.ResourceAuditSummaries}, {"list", auditsv1.ResourceAuditChanges}, {"list", auditsv1.ResourceAuditFindings},
	} {
		review := authorizationv1.SelfSubjectAccessReview{Spec: authorizationv1.SelfSubjectAccessReviewSpec{ResourceAttributes: &authorizationv1.ResourceAttributes{
			Group: auditsv1.GroupName, Verb: right[0], Resource: d.resource(right[1]), Namespace: *d.namespace,
		}}}
		body, _ := json.Marshal(review) // It holds only strings.
		request := d.client.Post().AbsPath("/apis/authorization.k8s.io/v1/selfsubjectaccessreviews").SetHeader("Content-Type", "application/json")
		switch err := decode(request.Body(body).Do(ctx), &review); {
		case apierrors.IsNotFound(err):
			d.add("rights", auditsv1.CheckOK, "this is a standalone server, whose one user may read everything", "")
			return
		case err != nil:
			d.add("rights", auditsv1.CheckWarning, "the cluster does not say what you may do: "+err.Error(), "try kubectl audits search")
			return
		case !review.Status.Allowed:
			lacking = append(lacking, right[0]+" "+d.resource(right[1]))
		}
	}
	if len(lacking) > 0 {
		d.add("rights", auditsv1.CheckFailed, "you may not "+strings.Join(lacking, ", "), d.grant())
	} else {
		d.add("rights", auditsv1.CheckOK, "you may read records, summaries, changes and findings", "")
	}
}

func (d *doctor) askServer(ctx context.Context) {
	var list auditsv1.AuditCheckList
	resource := d.resource(auditsv1.ResourceAuditChecks)
	switch err := decode(d.client.Get().NamespaceIfScoped(*d.namespace, *d.namespace != "").Resource(resource).Do(ctx), &list); {
	case err == nil:
		d.checks = append(d.checks, list.Items...)
	case apierrors.IsNotFound(err):
		d.add("server", auditsv1.CheckFailed, "the server is older than the plugin, and cannot check itself", "upgrade it")
	case apierrors.IsForbidden(err):
		d.add("server", auditsv1.CheckFailed, "you may not list "+resource+", so nothing else was checked", d.grant())
	default:
		d.add("server", auditsv1.CheckFailed, "it could not check itself: "+err.Error(), "read its log")
	}
}

func (d *doctor) print() error {
	if d.output != "" {
		return render.Data(d.Out, d.output, auditsv1.AuditCheckList{
			TypeMeta: metav1.TypeMeta{Kind: "AuditCheckList", APIVersion: auditsv1.SchemeGroupVersion.String()}, Items: d.checks,
		})
	}
	width := 0
	for _, check := range d.checks {
		width = max(width, len(check.Name))
	}
	var text strings.Builder
	for _, check := range d.checks {
		text.WriteString(printable.Line(fmt.Sprintf("%-8s %-*s  %s", check.Status, width, check.Name, check.Message)) + "\n")
		if check.Fix != "" {
			fmt.Fprintf(&text, "%*s  Fix: %s\n", 9+width, "", printable.Line(check.Fix))
		}
	}
	_, err := fmt.Fprint(d.Out, text.String())
	return err
}
