package mcpserver

import (
	"fmt"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/client/render"
)

func addInvestigationTools(server *mcp.Server, run Run) {
	addTool(server, run, "trace", "Say who is behind one record's request: its credential, who had that issued and for which pod, who had a shell "+
		"there, and what else it did. Steps that are only likely, and gaps, say so.", traceRows)
	addTool(server, run, "why", "Say why one object exists or went away, up through its owners to a person or a workload.", causeRows)
	addTool(server, run, "show", "Give one object as it stood at some time, with what the log cannot vouch for.", stateRows)
	addTool(server, run, "new", "List users, credentials, addresses, clients and kinds of request that a time has, and the 30 days before did not.", plainRows[newInput])
}

type traceInput struct {
	Record          string `json:"record" jsonschema:"Name of the record, as other answers give it"`
	TenantNamespace string `json:"tenantNamespace,omitempty" jsonschema:"Read as a tenant of this namespace, for users who may not read the whole trail"`
}

func (t traceInput) tenantNamespace() string { return t.TenantNamespace }

func (t traceInput) command() (commandLine, int) {
	return commandLine{arguments: []string{t.Record}}, maxRows
}

type whyInput struct {
	Scope
	Object string `json:"object" jsonschema:"TYPE/NAME, such as pod/web-0"`
}

func (w whyInput) command() (commandLine, int) {
	c := w.line()
	c.arguments = []string{w.Object}
	return c, maxRows
}

type showInput struct {
	Place
	Object string `json:"object" jsonschema:"TYPE/NAME, such as deploy/web"`
	At     string `json:"at,omitempty" jsonschema:"An age such as 2h or 7d, a date, or RFC 3339. The default is now"`
}

func (s showInput) command() (commandLine, int) {
	c := s.line()
	c.flag("at", s.At)
	c.arguments = []string{s.Object}
	return c, maxRows
}

type newInput struct {
	Selection
	Baseline string `json:"baseline,omitempty" jsonschema:"How long before since to compare with: 30d by default. since is 24h by default"`
}

// command leaves the limit to each kind.
func (n newInput) command() (commandLine, int) {
	c, _ := n.Selection.command()
	c.flag("baseline", n.Baseline)
	return c, maxRows
}

func traceRows(_ traceInput, trace auditsv1.AuditTrace) (rows []row) {
	for _, step := range trace.Steps {
		r := row{"question": step.Question, "certainty": step.Certainty, "step": block(step.Summary), "time": render.Time(step.Time.Time), "record": step.Record}
		if step.Kind == "credential" {
			r["credential"] = step.Credential
		}
		rows = append(rows, r)
	}
	return rows
}

func causeRows(_ whyInput, list auditsv1.AuditTraceList) (rows []row) {
	for _, trace := range list.Items {
		for _, r := range traceRows(traceInput{}, trace) {
			r["cluster"], r["object"] = trace.Cluster, render.Object(trace.ObjectRef)
			rows = append(rows, r)
		}
	}
	return rows
}

func stateRows(_ showInput, list auditsv1.AuditChangeList) (rows []row) {
	for _, c := range list.Items {
		r := row{
			"cluster": c.Cluster, "object": render.Object(c.ObjectRef), "deleted": c.State.Deleted, "record": c.Name,
			"lastWrite": render.Time(c.RequestReceivedTimestamp.Time) + " " + render.Actor(c.User, c.ImpersonatedUser) + " " + c.Summary,
		}
		if !c.State.Deleted {
			r["manifest"], r["caveats"] = manifest(body(c.State.Object)), block(strings.Join(c.State.Caveats, " "))
		}
		rows = append(rows, r)
	}
	return rows
}

// plainRows is for items whose members are texts, numbers and lists of texts.
func plainRows[In any](_ In, list struct{ Items []map[string]any }) (rows []row) {
	for _, item := range list.Items {
		for key, value := range item {
			if words, ok := value.([]any); ok {
				item[key] = strings.Trim(fmt.Sprint(words), "[]")
			}
		}
		rows = append(rows, item)
	}
	return rows
}
