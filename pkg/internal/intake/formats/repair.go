package formats

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
)

// droppedAsUnreadable is a value of auditsv1.AnnotationBodiesDropped.
const droppedAsUnreadable = "the source left them out, cut them, or flattened them beyond repair"

var (
	// collectorFields are what collectors and log stores add to an event. So is every field that starts with '@' or '_'.
	collectorFields = []string{
		"agent", "cloud", "container", "date", "docker", "ecs", "event", "fields", "file", "host", "hostname", "input",
		"k8s_audit_level", "kubernetes", "log", "log_source", "log_type", "logtag", "message", "openshift",
		"openshift_audit_level", "path", "pipeline_metadata", "source_type", "stream", "tag", "tags", "time",
		"viaq_index_name", "viaq_msg_id", "write_index",
		"PodName", "SourceSystem", "TableName", "TenantId", "TimeGenerated", "Type", // Log Analytics
		"http", "network", "usr", // Datadog
		"messageId", "newrelic", "plugin", // New Relic
		"Cluster", "ReferObject", // the paged API
	}

	// liftedFields are parts of an event that OVHcloud and others give names of their own.
	liftedFields = fields{
		{"groups", "user.groups"},
		{"authorizationDecision", "annotations.authorization.k8s.io/decision"}, {"authorizationReason", "annotations.authorization.k8s.io/reason"},
	}

	// strayFields tell that a part which an event lacks is there under a name that is not understood.
	strayFields = []struct {
		part  string
		names *regexp.Regexp
	}{
		{"user", regexp.MustCompile(`(?i)^(user.?name|(usr|principal|actor)\b)`)},
		{"objectRef", regexp.MustCompile(`(?i)^(object.?(ref|name)|resource$)`)},
		{"responseStatus", regexp.MustCompile(`(?i)^(response.?status|((http.?)?status|response)?.?code$)`)},
	}

	// A copy of a body has no place in which masking would recognise it.
	copyOfBody   = regexp.MustCompile(`(?i)(request|response).?(object|body)|audit_?id\\*"`)
	copyOfSecret = regexp.MustCompile(`(?i)\b(string)?data(\\*"\s*:|\.)`)
)

// mending is the repair of one event. Whatever pipelines do to an event is undone here, for every format.
type mending struct {
	// exact is set for a record of kube-audits, which has to come back as it was stored.
	exact bool
	// formerTime is the time that earlier releases took for the event's, if that was another.
	formerTime string

	event fields
	// changed is set if a value is not as it came, and newBodies if earlier releases may have dropped its bodies.
	changed, newBodies bool
	// unread are the fields that are not understood, and inferred says what was worked out from other fields.
	unread   fields
	inferred []string
	dropped  bool

	// These say what the pipeline did. placeholders counts what stands in the empty cells outside of the bodies.
	tabular, listsAsText, scalarsAsText bool
	placeholders                        map[string]int
}

// repair returns the event with its fields as kube-apiserver spells and nests them.
func (m *mending) repair(f fields) (string, error) {
	parts, unknown := m.gather(lifted(f), eventShape)
	if !m.exact {
		m.dropPlaceholders(parts)
	}
	// With the level first, the receiver knows at once that this is no list.
	m.event = fields{{"level", "null"}}
	// What was done to the other parts tells how to read the bodies.
	for _, bodies := range []bool{false, true} {
		for _, p := range parts {
			if p.isBody() == bodies {
				if err := m.add(p); err != nil {
					return "", err
				}
			}
		}
	}
	m.event[0].value = cmp.Or(f.get("k8s_audit_level"), f.get("openshift_audit_level"), m.event[0].value)
	if !m.exact {
		m.completeTarget()
		m.completeTime(unknown)
	}
	unknown = slices.DeleteFunc(unknown, func(u field) bool { return m.tabular && isEmptyCell(u.value) })
	for _, stray := range strayFields {
		isStray := func(u field) bool { return !isBlank(u.value) && stray.names.MatchString(u.name) && !isCloudResource(u) }
		if !m.event.has(stray.part) && slices.ContainsFunc(unknown, isStray) {
			return "", fmt.Errorf("the field %s is missing, and what stands in its place is not understood", stray.part)
		}
	}
	m.addNotes()
	return append(m.event, m.worthKeeping(unknown)...).String(), nil
}

// lifted renames the liftedFields of a record whose user is only a name.
func lifted(f fields) fields {
	if name := f.text("user"); name == "" || startsJSON(name) {
		return f
	}
	f = slices.Clone(f)
	for i, candidate := range f {
		f[i].name = cmp.Or(liftedFields.get(candidate.name), candidate.name)
	}
	return f
}

func (m *mending) add(p *part) error {
	came := p.value
	if p.isBody() && m.exact && len(p.flat) == 0 {
		m.event = append(m.event, field{p.name, came})
		return nil
	}
	value, err := p.restore()
	m.changed = m.changed || m.tabular || value != came && !isBlank(came)
	switch {
	case err != nil && p.isBody():
		m.dropped = true
	case err != nil:
		return fmt.Errorf("the field %s is not understood: %w", p.name, err)
	case p.name == "level":
		m.event[0].value = cmp.Or(value, "null")
	case value != "":
		m.event = append(m.event, field{p.name, value})
	}
	return nil
}

// set replaces or adds a field of the event.
func (m *mending) set(name, value string) {
	m.changed = true
	m.event = append(slices.DeleteFunc(m.event, func(f field) bool { return f.name == name }), field{name, value})
}

// completeTime takes the log store's time for a row that has none of the event's own.
func (m *mending) completeTime(unknown fields) {
	if m.event.has("requestReceivedTimestamp") || m.event.has("stageTimestamp") || m.event.text("timestamp") != "" {
		return
	}
	for _, name := range []string{"timestamp", "@timestamp", "_time"} {
		if value := cmp.Or(m.event.get(name), unknown.get(name)); !isBlank(value) && m.tabular {
			m.set("requestReceivedTimestamp", fromUnixTime(only(value)))
			m.inferred = append(m.inferred, "requestReceivedTimestamp from "+name)
			return
		}
	}
}

// addNotes says in the event what was lost, worked out or not understood, and tells the receiver of a repair.
func (m *mending) addNotes() {
	var notes fields
	if m.dropped {
		notes = append(notes, field{auditsv1.AnnotationBodiesDropped, quote(droppedAsUnreadable)})
	}
	if len(m.inferred) > 0 {
		notes = append(notes, field{auditsv1.AnnotationInferred, quote(strings.Join(m.inferred, ", "))})
	}
	if len(m.unread) > 0 {
		const mostNamed = 10
		var names []string
		for _, f := range m.unread[:min(len(m.unread), mostNamed)] {
			names = append(names, fmt.Sprintf("%.64s", f.name))
		}
		notes = append(notes, field{auditsv1.AnnotationNotUnderstood, quote(strings.Join(names, ", "))})
		if kept := m.worthKeeping(slices.DeleteFunc(m.unread, func(f field) bool { return f.value == "null" })); len(kept) > 0 {
			m.set("additionalFields", merged(m.event.get("additionalFields"), kept.String()))
		}
	}
	if len(notes) > 0 {
		m.set("annotations", merged(notes.String(), m.event.get("annotations")))
	}
	// The decoder reads this into record.Record.Repair. Earlier releases ignore an event's metadata.
	if (m.changed || m.formerTime != "") && !m.exact && !strings.HasPrefix(m.event.get("metadata"), `{"repaired":`) {
		repair := fields{{"time", m.formerTime}}
		if m.newBodies {
			repair = append(repair, field{"bodies", "true"})
		}
		m.set("metadata", fields{{"repaired", repair.String()}}.String())
	}
}

// worthKeeping returns the unknown fields without those of collectors, and without copies that masking would miss.
func (m *mending) worthKeeping(unknown fields) fields {
	isSecret := m.event.under("objectRef").text("resource") == "secrets"
	return slices.DeleteFunc(unknown, func(u field) bool {
		first, _, _ := strings.Cut(u.name, ".")
		text := quote(u.name) + ":" + u.value
		return slices.Contains(collectorFields, first) || strings.HasPrefix(u.name, "@") || strings.HasPrefix(u.name, "_") ||
			copyOfBody.MatchString(text) || isSecret && copyOfSecret.MatchString(text)
	})
}

// isCloudResource is true of the field in which collectors describe the machine that wrote a log.
func isCloudResource(f field) bool { return f.name == "resource" && f.value[0] == '{' }
