// Package actors says who made a request: a person, a workload or the platform. Rules, sentences and the
// selector "actor" all ask the one table here.
package actors

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"kubeaudits.io/kube-audits/pkg/record"
)

// Kind is a value of the selector "actor".
type Kind string

// The kinds of actors.
const (
	Person   Kind = "person"
	Workload Kind = "workload"
	Platform Kind = "platform"
)

// Kinds are in order of precedence: a request under two names has the first kind that either of them has.
var Kinds = []Kind{Person, Workload, Platform}

// Entry gives the users that match a pattern a kind. In the pattern, * stands for any text.
type Entry struct {
	User string `yaml:"user"`
	Is   Kind   `yaml:"is"`
}

// The limits of an operator's entries, each of which becomes a part of statements.
const (
	maxEntries      = 50
	maxPatternBytes = 256
)

// Table is an operator's entries and then the built-in ones. The first that matches decides, and a user
// that none matches is a person. A nil Table has only the built-in entries.
type Table struct {
	groups []group
	// own has the operator's entries by their kind.
	own map[Kind]*group
}

// group is a run of entries with one kind.
type group struct {
	kind  Kind
	names []string
	// patterns are split at each *.
	patterns [][]string
}

// New returns the table with an operator's entries, or all that is wrong with them.
func New(own []Entry) (*Table, error) {
	if len(own) > maxEntries {
		return nil, fmt.Errorf("it can have at most %d actors", maxEntries)
	}
	var errs []error
	t := &Table{own: map[Kind]*group{Person: {}, Workload: {}, Platform: {}}}
	for i, e := range own {
		if e.User == "" || len(e.User) > maxPatternBytes {
			errs = append(errs, fmt.Errorf("actor %d: it needs a user of at most %d bytes, as in {user: \"ci-*\", is: workload}", i+1, maxPatternBytes))
		}
		if !slices.Contains(Kinds, e.Is) {
			errs = append(errs, fmt.Errorf(`actor %d: "is" must be person, workload or platform`, i+1))
			continue
		}
		t.add(e.Is, e.User)
		t.own[e.Is].add(e.User)
	}
	t.addBuiltin()
	return t, errors.Join(errs...)
}

func (t *Table) add(kind Kind, users ...string) {
	if len(t.groups) == 0 || t.groups[len(t.groups)-1].kind != kind {
		t.groups = append(t.groups, group{kind: kind})
	}
	t.groups[len(t.groups)-1].add(users...)
}

func (g *group) add(users ...string) {
	for _, user := range users {
		if strings.Contains(user, "*") {
			g.patterns = append(g.patterns, strings.Split(user, "*"))
		} else {
			g.names = append(g.names, user)
		}
	}
}

func (g *group) has(user string) bool {
	return slices.Contains(g.names, user) || slices.ContainsFunc(g.patterns, func(parts []string) bool { return fits(user, parts) })
}

func fits(user string, parts []string) bool {
	rest, ok := strings.CutPrefix(user, parts[0])
	for _, part := range parts[1 : len(parts)-1] {
		if ok {
			_, rest, ok = strings.Cut(rest, part)
		}
	}
	return ok && strings.HasSuffix(rest, parts[len(parts)-1])
}

// KindOf returns the kind of one user name.
func (t *Table) KindOf(user string) Kind {
	groups := t.orBuiltin().groups
	for i := range groups {
		if groups[i].has(user) {
			return groups[i].kind
		}
	}
	return Person
}

// Actor is who made one request.
type Actor struct {
	Kind Kind
	// User was authenticated, and acted As another user unless that is empty.
	User, As string
	// Session tells apart those who share a role in EKS. It is empty if User has it already.
	Session string
	// Proxied is set if a program acted as a person, who is then the one to name.
	Proxied bool
}

// Of returns who made the request of a record.
func (t *Table) Of(r *record.Record) Actor {
	var extra struct {
		SessionName []string `json:"sessionName"`
	}
	if strings.Contains(string(r.User.Extra), `"sessionName"`) {
		_ = json.Unmarshal([]byte(r.User.Extra), &extra) // The decoder has checked its form.
	}
	return t.Named(r.User.Name, r.Impersonated.Name, extra.SessionName)
}

// Named is Of for an event in the form of the API. The sessions are user.extra["sessionName"].
func (t *Table) Named(user, impersonated string, sessions []string) Actor {
	a := Actor{Kind: t.KindOf(user), User: user, As: impersonated}
	if len(sessions) > 0 && a.Kind == Person && !strings.Contains(user, sessions[0]) {
		a.Session = sessions[0]
	}
	if impersonated != "" {
		if as := t.KindOf(impersonated); slices.Index(Kinds, as) < slices.Index(Kinds, a.Kind) {
			a.Kind, a.Proxied = as, as == Person
		}
	}
	return a
}

// String names everyone whom the log shows, the one who is responsible first.
func (a Actor) String() string {
	if a.Proxied {
		return a.As + " via " + a.User
	}
	text := a.User
	if a.Session != "" {
		text = a.Session + " via " + text
	}
	if a.As != "" && a.As != a.User {
		text += " as " + a.As
	}
	return text
}
