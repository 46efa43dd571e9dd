package rights

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	rbacv1 "k8s.io/api/rbac/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/apimachinery/pkg/util/yaml"
	"k8s.io/apiserver/pkg/authorization/authorizer"
	rbacclient "k8s.io/client-go/kubernetes/typed/rbac/v1"
	"k8s.io/client-go/rest"

	"kubeaudits.io/kube-audits/pkg/apierror"
	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
)

// Host is where roles and bindings come from, and what says who may read them.
type Host struct {
	Policy     PolicySource
	Authorizer authorizer.Authorizer
}

// PolicySource returns at least all that applies to a namespace or, if that is empty, everything.
type PolicySource func(ctx context.Context, namespace string) (Policy, error)

// Policy is RBAC's objects.
type Policy struct {
	// Bindings has ClusterRoleBindings too, which have the same fields. Each has its Kind.
	Bindings []rbacv1.RoleBinding
	Roles    map[auditsv1.ObjectReference][]rbacv1.PolicyRule
}

// NoRoles is the error where there are no roles to compare with.
func NoRoles(why string) error {
	return apierror.New(http.StatusPreconditionFailed, "NoRoles", why)
}

// FromCluster needs a configuration whose user may list roles and bindings. It keeps nothing between requests.
func FromCluster(config *rest.Config) (PolicySource, error) {
	config.QPS, config.Burst, config.Timeout = 20, 40, 20*time.Second
	client, err := rbacclient.NewForConfig(config)
	return func(ctx context.Context, namespace string) (Policy, error) {
		policy, err := list(ctx, client.RESTClient(), namespace)
		if apierrors.IsForbidden(err) {
			return policy, NoRoles("kube-audits may not list the host cluster's roles and bindings; allow that with the chart's value unusedRights, or the component unused-rights")
		} else if err != nil {
			return policy, apierrors.NewServiceUnavailable("the host cluster's roles and bindings cannot be read: " + err.Error())
		}
		return policy, nil
	}, err
}

// list names no object and asks in no namespace, since the host would log that for the readers of the trail.
func list(ctx context.Context, client rest.Interface, namespace string) (Policy, error) {
	var inNamespace string
	if namespace != "" {
		inNamespace = fields.OneTermEqualSelector("metadata.namespace", namespace).String()
	}
	policy := Policy{Roles: map[auditsv1.ObjectReference][]rbacv1.PolicyRule{}}
	for _, part := range []struct{ resource, selector string }{
		{"clusterrolebindings", ""}, {"rolebindings", inNamespace}, {"clusterroles", ""}, {"roles", inNamespace},
	} {
		if namespace != "" && part.resource == "clusterrolebindings" {
			continue
		}
		data, err := client.Get().Resource(part.resource).Param("fieldSelector", part.selector).SetHeader("Accept", "application/json").DoRaw(ctx)
		if err == nil {
			err = policy.read(data)
		}
		if err != nil {
			return policy, err
		}
	}
	return policy, nil
}

// Parse reads roles and bindings as kubectl prints them, or as manifests have them. It skips other objects.
func Parse(data []byte) (Policy, error) {
	policy := Policy{Roles: map[auditsv1.ObjectReference][]rbacv1.PolicyRule{}}
	if err := policy.read(data); err != nil || len(policy.Bindings) > 0 {
		return policy, err
	}
	return policy, errors.New("it has no RoleBinding or ClusterRoleBinding")
}

// object has the fields of all four kinds, and of their lists.
type object struct {
	rbacv1.RoleBinding
	Rules []rbacv1.PolicyRule `json:"rules"`
	Items []object            `json:"items"`
}

func (p *Policy) read(data []byte) error {
	for decoder := yaml.NewYAMLOrJSONDecoder(bytes.NewReader(data), 4096); ; {
		var o object
		if err := decoder.Decode(&o); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		} else if err := p.add(o); err != nil {
			return err
		}
	}
}

func (p *Policy) add(o object) error {
	if strings.HasPrefix(o.Kind, "Cluster") {
		o.Namespace = metav1.NamespaceNone
	} else if o.Namespace == "" && (o.Kind == "Role" || o.Kind == "RoleBinding") {
		return fmt.Errorf("the %s %q has no namespace", o.Kind, o.Name)
	}
	switch o.Kind {
	case "RoleBinding", "ClusterRoleBinding":
		p.Bindings = append(p.Bindings, o.RoleBinding)
	case "Role", "ClusterRole":
		p.Roles[reference(strings.ToLower(o.Kind)+"s", o.Namespace, o.Name)] = o.Rules
	}
	for _, item := range o.Items {
		// The items of a typed list have no kind of their own.
		item.Kind = cmp.Or(item.Kind, strings.TrimSuffix(o.Kind, "List"))
		if err := p.add(item); err != nil {
			return err
		}
	}
	return nil
}
