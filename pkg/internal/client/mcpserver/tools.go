package mcpserver

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/mcp"
	authenticationv1 "k8s.io/api/authentication/v1"
	"k8s.io/apimachinery/pkg/runtime"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/client/render"
	"kubeaudits.io/kube-audits/pkg/internal/client/timeline"
)

func addTools(server *mcp.Server, run Run) {
	addTool(server, run, "findings", "List what is suspicious, the most severe first. Without since it covers the 7 days up to the newest record.", findingRows)
	addTool(server, run, "changes", "Say what people and workloads chose to change, in a sentence for each request, newest first.", changeRows)
	addTool(server, run, "history", "Show who changed one object, when and how, with diffs, newest first.", historyRows)
	addTool(server, run, "search", "List audit records, newest first: reads and failures too. Give record to see one in full.", recordRows)
	addTool(server, run, "top", "Count requests and failures by user, resource, address and more, or over time.", groupRows)
	addTool(server, run, "rbac", "Write the smallest roles that cover what a user did, or list the rights that it did not use. Nothing is applied.", roleRows)
	addInvestigationTools(server, run)
}

func findingRows(_ findingsInput, list auditsv1.AuditFindingList) (rows []row) {
	explained := map[string]bool{}
	for _, f := range list.Items {
		r := row{
			"severity": f.Severity, "rule": f.Rule, "cluster": f.Cluster, "user": cmp.Or(f.Actor, f.User.Username), "object": render.FindingObject(&f.Finding),
			"outcome": f.Outcome, "count": f.Count, "first": render.Time(f.FirstTime.Time), "last": render.Time(f.LastTime.Time), "record": f.Record,
		}
		if details := render.FindingDetails(&f.Finding); details != "" {
			r["details"] = details
		}
		if !explained[f.Rule] {
			r["why"], r["technique"], explained[f.Rule] = f.Description, f.Technique, true
		}
		rows = append(rows, r)
	}
	return rows
}

func changeRows(in changesInput, list auditsv1.AuditChangeList) (rows []row) {
	for _, c := range list.Items {
		r := row{
			"time": render.Time(c.RequestReceivedTimestamp.Time), "cluster": c.Cluster, "user": render.Actor(c.User, c.ImpersonatedUser),
			"change": c.Summary, "record": c.Name,
		}
		if in.Diff {
			r["diff"], r["notes"], r["request"] = block(c.Diff), strings.Join(c.Notes, " "), body(c.Request)
		}
		rows = append(rows, r)
	}
	return rows
}

func historyRows(_ historyInput, histories []timeline.History) (rows []row) {
	for _, h := range histories {
		object := render.Object(auditsv1.ObjectReference{APIGroup: h.APIGroup, Resource: h.Resource, Namespace: h.Namespace, Name: h.Name})
		for _, c := range slices.Backward(h.Changes) {
			r := row{
				"time": render.Time(c.Time.Time), "cluster": h.Cluster, "object": object, "user": c.User, "as": c.ImpersonatedUser,
				"action": c.Action, "change": c.Summary, "notes": strings.Join(c.Notes, " "), "diff": block(c.Diff), "record": c.Record,
			}
			if request, err := json.Marshal(c.Request); err == nil && c.Request != nil {
				r["request"] = block(request)
			}
			rows = append(rows, r)
		}
	}
	// The names of records sort by time.
	slices.SortStableFunc(rows, func(a, b row) int { return strings.Compare(b["record"].(string), a["record"].(string)) })
	return rows
}

func recordRows(in searchInput, list auditsv1.KubernetesAuditList) (rows []row) {
	for _, a := range list.Items {
		r := row{
			"time": render.Time(a.RequestReceivedTimestamp.Time), "cluster": a.Cluster, "user": render.Actor(a.User, a.ImpersonatedUser), "verb": a.Verb,
			"uri": a.RequestURI, "name": a.ObjectName(), "from": strings.Join(a.SourceIPs, ","), "agent": a.UserAgent, "record": a.Name,
		}
		r["command"], r["extra"] = render.Command(&a.Event), extras(a.User.Extra)
		if a.ImpersonatedUser != nil {
			r["impersonatedExtra"] = extras(a.ImpersonatedUser.Extra)
		}
		if a.Stage != "ResponseComplete" {
			r["stage"] = a.Stage
		}
		if a.ResponseStatus != nil {
			r["code"], r["message"] = a.ResponseStatus.Code, a.ResponseStatus.Message
		}
		if in.Record != "" {
			r["groups"], r["level"], r["authorization"] = strings.Join(a.User.Groups, ","), a.Level, a.Event.Annotations["authorization.k8s.io/reason"]
			r["request"], r["response"] = body(a.RequestObject), body(a.ResponseObject)
		}
		rows = append(rows, r)
	}
	return rows
}

// extras is one text, since the keys too are from the log.
func extras(extra map[string]authenticationv1.ExtraValue) block {
	var pairs []string
	for _, key := range slices.Sorted(maps.Keys(extra)) {
		pairs = append(pairs, key+": "+strings.Join(extra[key], ","))
	}
	return block(strings.Join(pairs, "; "))
}

// body encodes anew, which drops the indentation and turns escapes into the characters that are then stripped.
func body(raw *runtime.RawExtension) block {
	if raw == nil {
		return ""
	}
	value, _ := render.Plain(raw) // It was read as JSON.
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(value) // A strings.Builder takes everything.
	return block(strings.TrimSpace(text.String()))
}

func groupRows(_ topInput, list auditsv1.AuditSummaryList) (rows []row) {
	for _, g := range list.Items {
		r := row{"requests": g.Count, "failed": g.Failures}
		for key, value := range g.Values {
			r[key] = value
		}
		rows = append(rows, r)
	}
	return rows
}

func roleRows(in rbacInput, list struct{ Items []json.RawMessage }) (rows []row) {
	for _, item := range list.Items {
		var r auditsv1.Right
		if in.Unused && json.Unmarshal(item, &r) == nil {
			rows = append(rows, row{
				"binding": render.Object(r.Binding), "role": render.Object(r.Role), "throughGroup": r.Group, "resource": r.Resource,
				"unused": strings.Join(r.Unused, " "), "usedOnlyInPart": strings.Join(r.Wide, " "), "logCannotTell": strings.Join(r.Unknown, " "),
			})
		} else {
			rows = append(rows, row{"manifest": manifest(body(&runtime.RawExtension{Raw: item}))})
		}
	}
	return rows
}
