package findings

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"unique"

	"github.com/cespare/xxhash/v2"

	"kubeaudits.io/kube-audits/pkg/internal/answers/actors"
	"kubeaudits.io/kube-audits/pkg/internal/rules"
	"kubeaudits.io/kube-audits/pkg/record"
)

// A finding has at most so many details, of so many characters.
const mostDetails, longestDetail = 10, 300

// Hit is one record that matches one rule. It keeps nothing of the record alive.
type Hit struct {
	Rule *rules.Rule
	who  who
	entry
}

// who is whose finding a hit belongs to.
type who struct {
	cluster string
	actor   actors.Actor
}

// entry is as much of a hit as a tally keeps. There can be a million.
type entry struct {
	record.Key
	Arrival int64
	// request is the same for the stages of one request, which also share their time.
	request         uint32
	failed, refused bool
	what            unique.Handle[what]
}

// what many hits have in common. Texts end in a NUL each.
type what struct {
	target
	details, notes string
}

// target has the fields in the order that the names of findings have always been made from.
type target struct {
	cluster, apiGroup, resource, namespace, name string
}

func (r *request) hit(rule *rules.Rule, details []string) Hit {
	o, a := r.Object, r.actor
	a.User, a.As, a.Session = strings.Clone(a.User), strings.Clone(a.As), strings.Clone(a.Session)
	return Hit{Rule: rule, who: who{strings.Clone(r.Cluster), a}, entry: entry{
		Key: r.Key, Arrival: r.Arrival, request: uint32(xxhash.Sum64String(r.AuditID)),
		failed: r.Result == record.ResultFailure, refused: r.Code == 401 || r.Code == 403,
		what: unique.Make(what{target{r.Cluster, o.APIGroup, o.Resource, o.Namespace, r.ObjectName}, joined(details), joined(r.notes)}),
	}}
}

func joined(texts []string) string {
	var all strings.Builder
	for _, text := range distinct(nil, texts) {
		if short := fmt.Sprintf("%.*s", longestDetail, text); len(short) < len(text) {
			text = short + "…"
		}
		all.WriteString(strings.ReplaceAll(text, "\x00", "\uFFFD") + "\x00")
	}
	return all.String()
}

func split(joined string) []string {
	texts := strings.Split(joined, "\x00")
	return texts[:len(texts)-1]
}

// distinct adds texts that are new. It keeps one more than mostDetails, which tells that there are more.
func distinct(kept, texts []string) []string {
	for _, text := range texts {
		if len(kept) <= mostDetails && !slices.Contains(kept, text) {
			kept = append(kept, text)
		}
	}
	return kept
}

// key is the same for the hits of one finding.
type key struct {
	rule  string
	actor actors.Actor
	target
}

func (h *Hit) key() key {
	if h.Rule.Threshold != nil {
		// What the objects share changes as the burst goes on, and the name must not.
		return key{h.Rule.Name, h.who.actor, target{cluster: h.who.cluster}}
	}
	return key{h.Rule.Name, h.who.actor, h.what.Value().target}
}

func (k key) findingName() string {
	text := fmt.Appendf(nil, "%q %q", k.actor.User, k.target)
	if k.actor.As != "" || k.actor.Session != "" {
		text = fmt.Appendf(text, " %q %q", k.actor.As, k.actor.Session)
	}
	return fmt.Sprintf("%s-%.8x", k.rule, sha256.Sum256(text))
}

// RuleOf returns the rule of a finding's name, or "" if no finding can have the name.
func RuleOf(name string) string {
	const hashDigits = 16
	if at := len(name) - hashDigits - 1; at > 0 && name[at] == '-' && strings.Trim(name[at+1:], "0123456789abcdef") == "" {
		return name[:at]
	}
	return ""
}
