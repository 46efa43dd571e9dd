// Package query turns every way of asking (field selectors, label selectors, URL parameters and CEL)
// into one typed query. It knows neither SQL nor HTTP.
package query

import (
	"math"
	"net/netip"
	"time"

	"k8s.io/apimachinery/pkg/fields"

	"kubeaudits.io/kube-audits/pkg/record"
)

// Forever is the Until of a query with no end.
const Forever = math.MaxInt64

// Query selects the records with Since <= time < Until that satisfy all of Where.
type Query struct {
	Where []Condition
	// Since and Until are in Unix microseconds.
	Since, Until int64
	// HasStart tells a start at the beginning of time, which asks for everything, from no start.
	HasStart bool
	// Max is the most records or groups that were asked for, or 0.
	Max int

	// Size is the page size, or 0, and Page the page number of the paged API.
	Size, Page int

	// By lists the fields that a summary groups by. ByTime groups by buckets of Interval instead,
	// where 0 leaves the width to the server.
	By       []*Field
	ByTime   bool
	Interval time.Duration

	// Requests makes a summary count a request once, however many of its stages were logged.
	Requests bool

	// Baseline, unless it is 0, makes a summary leave out the groups that occur in so much time before Since.
	Baseline time.Duration

	// Direct leaves out the changes that only follow from another, and SkipStatus what happened to a status.
	// State adds the object to each change.
	Direct, SkipStatus, State bool
	// HistoryOf, if set, is the one object name that the query selects, and asks for every change to it.
	HistoryOf string

	// RuleTerms are the selector's terms on the rule and the severity of findings.
	RuleTerms []fields.Selector
	// DraftRules, if set, is a rules file to use in place of the server's.
	DraftRules string

	// Warnings name the parameters that had no effect.
	Warnings []string
}

// All returns a query that matches every record.
func All() *Query {
	return &Query{Until: Forever}
}

// Confine limits the query to what a tenant may see: the host cluster's records of one namespace or,
// if that is empty, of any namespace. Conditions only ever narrow, so no other can undo this.
func (q *Query) Confine(hostCluster, namespace string) {
	inNamespace := Condition(Equal{Field: Namespace, Values: []string{namespace}})
	if namespace == "" {
		inNamespace = Not{Condition: inNamespace}
	}
	q.Where = append(q.Where, Equal{Field: Cluster, Values: []string{hostCluster}}, inNamespace)
}

// Only limits the query to the record with this name, if there can be one.
func (q *Query) Only(name string) {
	q.Where = append(q.Where, named(name))
	if key, ok := record.ParseName(name); ok {
		q.narrow(key.Time, key.Time+1)
	}
}

func (q *Query) narrow(since, until int64) {
	q.Since, q.Until = max(q.Since, since), min(q.Until, until)
}

func named(name string) Condition {
	if key, ok := record.ParseName(name); ok {
		return IsRecord{Key: key}
	}
	return AnyOf{}
}

// Condition is true or false for a record. The store has SQL for each of the types that implement it.
type Condition interface {
	condition()
}

// AnyOf holds if one of its conditions does, so never if it is empty.
type AnyOf []Condition

// Not holds if its condition does not.
type Not struct {
	Condition Condition
}

// IsRecord holds for one record.
type IsRecord struct {
	Key record.Key
}

// Equal holds if a text field, or an entry of a list of texts, is one of the values. An empty list
// counts as having the one entry "".
type Equal struct {
	Field      *Field
	Values     []string
	IgnoreCase bool
}

// Contains holds if a text field contains the value, ignoring case.
type Contains struct {
	Field *Field
	Value string
}

// HasCode holds if the response code is this one, where 0 stands for none.
type HasCode struct {
	Code int32
}

// FromNetwork holds if a source IP is in the prefix, which is in IPv6 form: IPv4 is mapped into it.
type FromNetwork struct {
	Prefix netip.Prefix
}

// HasLabel holds if the field is not empty and is a legal label value.
type HasLabel struct {
	Field *Field
}

// LabelBeyond holds if the field's label is an integer greater than Bound, or less if Below is set.
type LabelBeyond struct {
	Field *Field
	Bound int64
	Below bool
}

func (AnyOf) condition()       {}
func (Not) condition()         {}
func (IsRecord) condition()    {}
func (Equal) condition()       {}
func (Contains) condition()    {}
func (HasCode) condition()     {}
func (FromNetwork) condition() {}
func (HasLabel) condition()    {}
func (LabelBeyond) condition() {}
