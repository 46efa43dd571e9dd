package mcpserver

import (
	"cmp"
	"fmt"
	"slices"

	"k8s.io/apimachinery/pkg/fields"
)

// The SDK makes each tool's schema from these types. Place, Scope, Selection and Bound are exported only for that.

// Place is where to look.
type Place struct {
	Cluster         string `json:"cluster,omitempty" jsonschema:"Only this cluster"`
	Namespace       string `json:"namespace,omitempty" jsonschema:"Only requests to this namespace, in any cluster"`
	TenantNamespace string `json:"tenantNamespace,omitempty" jsonschema:"Read as a tenant of this namespace, for users who may not read the whole trail"`
}

func (p Place) tenantNamespace() string { return p.TenantNamespace }

func (p Place) line() (c commandLine) {
	c.flag("cluster", p.Cluster)
	c.flag("target-namespace", p.Namespace)
	return c
}

// Scope is when and where to look.
type Scope struct {
	Since string `json:"since,omitempty" jsonschema:"Start: an age such as 2h or 7d, a date, or RFC 3339"`
	Until string `json:"until,omitempty" jsonschema:"End, in the same forms"`
	Place
}

func (s Scope) line() commandLine {
	c := s.Place.line()
	c.flag("since", s.Since)
	c.flag("until", s.Until)
	return c
}

// Bound is how many rows to return.
type Bound struct {
	Limit int `json:"limit,omitempty" jsonschema:"Most rows to return: 20 by default, and at most 100"`
}

// bounded asks for one more row, which tells whether there are more.
func (b Bound) bounded(c commandLine) (commandLine, int) {
	rows := min(cmp.Or(max(b.Limit, 0), defaultRows), maxRows)
	c.flag("limit", fmt.Sprint(rows+1))
	return c, rows
}

// Selection is which records to look at.
type Selection struct {
	Scope
	Bound
	User       string   `json:"user,omitempty" jsonschema:"Exact user name"`
	People     bool     `json:"people,omitempty" jsonschema:"The same as the actor person"`
	Actor      string   `json:"actor,omitempty" jsonschema:"Only requests of a person, a workload (a service account) or the platform (Kubernetes, nodes, a provider)"`
	Verbs      []string `json:"verbs,omitempty" jsonschema:"Any of these verbs, such as create or delete"`
	Resource   string   `json:"resource,omitempty" jsonschema:"Resource type, such as deploy, secrets or pods/exec"`
	Name       string   `json:"name,omitempty" jsonschema:"Exact name of the object"`
	SourceIP   string   `json:"sourceIP,omitempty" jsonschema:"Address or CIDR"`
	Credential string   `json:"credential,omitempty" jsonschema:"ID of one token or certificate, as other answers give it"`
	Text       string   `json:"text,omitempty" jsonschema:"Words that a record must hold anywhere, bodies too"`
	Failed     bool     `json:"failed,omitempty" jsonschema:"Only requests that failed"`
	Filter     string   `json:"filter,omitempty" jsonschema:"CEL on the fields of an audit event, such as responseStatus.code == 403"`
}

func (s Selection) command() (commandLine, int) {
	c := s.line()
	c.flag("user", s.User)
	c.option("actor=person", s.People)
	c.flag("actor", s.Actor)
	c.flag("verb", s.Verbs...)
	c.flag("resource", s.Resource)
	c.flag("name", s.Name)
	c.flag("source-ip", s.SourceIP)
	c.flag("credential", s.Credential)
	c.flag("text", s.Text)
	c.option("failed", s.Failed)
	c.flag("filter", s.Filter)
	return s.bounded(c)
}

type searchInput struct {
	Selection
	Record string `json:"record,omitempty" jsonschema:"Name of one record, as other answers give it. The answer then has its bodies too"`
}

func (s searchInput) command() (commandLine, int) {
	c, rows := s.Selection.command()
	c.option("field-selector=metadata.name="+fields.EscapeValue(s.Record), s.Record != "")
	return c, rows
}

type changesInput struct {
	Selection
	Diff     bool `json:"diff,omitempty" jsonschema:"Add the diff of each change"`
	Indirect bool `json:"indirect,omitempty" jsonschema:"Add what only follows from another change: the work of controllers, and Helm's bookkeeping"`
}

func (s changesInput) command() (commandLine, int) {
	c, rows := s.Selection.command()
	// Whoever asks about a user or an object means the controllers' work too.
	c.option("direct", !s.Indirect && s.User == "" && s.Name == "" && s.Actor == "")
	return c, rows
}

type historyInput struct {
	Scope
	Bound
	Object     string `json:"object" jsonschema:"TYPE/NAME, such as deploy/web"`
	WithStatus bool   `json:"withStatus,omitempty" jsonschema:"Include what controllers wrote to the status"`
}

func (h historyInput) command() (commandLine, int) {
	c := h.line()
	c.option("skip-status", !h.WithStatus)
	c.arguments = []string{h.Object}
	return h.bounded(c)
}

type topInput struct {
	Selection
	By []string `json:"by" jsonschema:"What to group by: any of user, group, verb, resource, namespace, name, path, ip, agent, code, cluster, credential, annotation:KEY and extra:KEY; or only time"`
}

func (t topInput) command() (commandLine, int) {
	c, rows := t.Selection.command()
	c.option("requests", true)
	if c.arguments = slices.Clone(t.By); len(t.By) == 0 || t.By[0] == "time" {
		rows = maxRows // The command chooses the intervals, and they fit.
	}
	return c, rows
}

type findingsInput struct {
	Selection
	Rule     string `json:"rule,omitempty" jsonschema:"Only this rule"`
	Severity string `json:"severity,omitempty" jsonschema:"Least severity: low, medium, high or critical"`
}

func (f findingsInput) command() (commandLine, int) {
	c, rows := f.Selection.command()
	c.flag("rule", f.Rule)
	c.flag("severity", f.Severity)
	return c, rows
}

type rbacInput struct {
	Scope
	User          string `json:"user" jsonschema:"User name, or system:serviceaccount:NAMESPACE:NAME"`
	AnyName       bool   `json:"anyName,omitempty" jsonschema:"Allow all objects of a resource, not only those that were named"`
	IncludeDenied bool   `json:"includeDenied,omitempty" jsonschema:"Also allow what was denied"`
	Unused        bool   `json:"unused,omitempty" jsonschema:"Write no roles, but list the rights that the user holds in the host cluster and did not use"`
}

func (r rbacInput) command() (commandLine, int) {
	c := r.line()
	c.flag("user", r.User)
	c.option("unused", r.Unused)
	c.option("any-name", r.AnyName)
	c.option("include-denied", r.IncludeDenied)
	return c, maxRows
}
