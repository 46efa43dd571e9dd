package actors

import (
	"slices"

	"kubeaudits.io/kube-audits/pkg/query"
)

// The parts of the platform. Each has its own job, and rules excuse it only for that.
const (
	Node       = "node"
	Controller = "controller"
	Provider   = "provider"
)

// Classes are what rules can choose actors by: a kind, or a part of the platform.
var Classes = []string{string(Person), string(Workload), string(Platform), Node, Controller, Provider}

var (
	nodeGroup       = groupOf(nodes...)
	providerGroup   = groupOf(robots...)
	controllerGroup = groupOf(append(inKubeSystem(controllers), "system:kube-controller-manager")...)
)

func groupOf(users ...string) *group {
	g := &group{}
	g.add(users...)
	return g
}

// In reports whether an actor is in one of the classes. Whomever an operator calls the platform counts as a provider.
func (t *Table) In(a Actor, classes ...string) bool {
	return slices.ContainsFunc(classes, func(class string) bool {
		switch {
		case a.Kind != Platform || class == string(Platform):
			return class == string(a.Kind)
		case a.As != "":
			return false
		case class == Node:
			return nodeGroup.has(a.User)
		case class == Controller:
			return controllerGroup.has(a.User)
		}
		return class == Provider && (providerGroup.has(a.User) || t.orBuiltin().own[Platform].has(a.User))
	})
}

// Perhaps holds for at least the requests of these classes. Unlike Is, it is short enough to stand in a statement many times.
func (t *Table) Perhaps(classes ...string) *query.Term {
	if !slices.Equal(classes, []string{string(Person)}) {
		return constant(true)
	}
	reserved := apply(query.OpStartsWith, userName, constant("system:"))
	return apply(query.OpOr, apply(query.OpNot, reserved), impersonates, groupOf(reservedPeople...).term(userName), t.orBuiltin().own[Person].term(userName))
}

// Surely is like Perhaps, but holds for at most the requests of these classes.
func (t *Table) Surely(classes ...string) *query.Term {
	has := func(class string) bool {
		return slices.Contains(classes, class) || slices.Contains(classes, string(Platform))
	}
	if has(string(Platform)) && slices.Contains(classes, string(Workload)) {
		return apply(query.OpNot, t.Perhaps(string(Person)))
	}
	names := &group{}
	if has(Node) {
		names.add(nodes[0])
	}
	if has(Controller) {
		names.add(controllerGroup.names...)
	}
	own := t.orBuiltin().own
	return apply(query.OpAnd, names.term(userName), apply(query.OpNot, apply(query.OpOr, impersonates, own[Person].term(userName), own[Workload].term(userName))))
}
