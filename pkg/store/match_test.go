package store_test

import (
	"bytes"
	"math/rand/v2"
	"net/url"
	"slices"
	"strconv"
	"testing"

	"github.com/google/go-cmp/cmp"
	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/apimachinery/pkg/labels"

	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
	"kubeaudits.io/kube-audits/pkg/engine"
	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
	"kubeaudits.io/kube-audits/pkg/internal/answers/match"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
	"kubeaudits.io/kube-audits/pkg/store"
)

func decodeAll(t *testing.T, events []byte) (records []*record.Record) {
	decoder, err := record.NewDecoder(record.Redaction{})
	servertest.Must(t, err)
	for line := range bytes.Lines(events) {
		records = append(records, new(record.Record))
		servertest.Must(t, decoder.Decode("global", bytes.TrimSpace(line), records[len(records)-1]))
	}
	return records
}

// matchedIDs returns the sorted audit IDs of the records that pass the test in Go, as those of a watch have to.
func matchedIDs(t *testing.T, request query.Request, records []*record.Record) (ids []string) {
	t.Helper()
	q, err := query.Parse(request)
	servertest.Must(t, err)
	test := match.Query(q)
	for _, r := range records {
		if holds, _ := test.Holds(match.NewSubject(r), match.Unlimited); holds {
			ids = append(ids, r.AuditID)
		}
	}
	slices.Sort(ids)
	return ids
}

// selection returns a request for each kind of condition that is not in the part of CEL which cel-go can check.
func (d filterDice) selection(t *testing.T) (r query.Request) {
	var err error
	switch field := query.Fields[d.IntN(len(query.Fields))]; d.IntN(6) {
	case 0:
		r.Parameters = url.Values{"filter": {d.of("", "!") + d.of("requestObject", "responseObject") + ".sets(" + strconv.Quote(d.of("a", "b", "c", "a.b")) + ")"}}
	case 1:
		r.Labels, err = labels.Parse(d.of("verb", "!resource", "namespace>0", "verb<2", "code>100", "code<403", "!code", "verb in (a,web)", "namespace notin (A)", "result=failure"))
	case 2:
		r.Parameters = url.Values{d.of("user_name", "resource_name", "resource_type", "operation_type"): {d.word()}}
	case 3:
		key, value := d.of("text", "text", "credential", "annotation:a", "extra:a"), d.of(d.word(), d.word(), "19", "200", "metadata", "/api")
		r.Fields, err = fields.ParseSelector(key + d.of("=", "!=") + fields.EscapeValue(value))
	default:
		value := d.word()
		switch {
		case field.Values != nil:
			value = d.of(field.Values...)
		case field.Type == query.Code:
			value = d.of("", "100", "403")
		case field.Type == query.AddressList:
			value = d.of("", "10.0.0.1", "10.0.0.0/9", "::/1", "fe80::/10")
		}
		r.Fields, err = fields.ParseSelector(field.Name + d.of("=", "!=") + fields.EscapeValue(value))
	}
	servertest.Must(t, err)
	return r
}

func TestGoAndSQLChooseTheSameRecords(t *testing.T) {
	t.Parallel()
	dice := filterDice{rand.New(rand.NewPCG(*filterSeed, 1))}
	records := decodeAll(t, dice.events(200))
	for _, r := range records {
		r.SourceIPs = append(r.SourceIPs, dice.of("", "10.0.0.1", "10.200.0.1", "fe80::1", "::ffff:10.0.0.1"))
	}
	s, err := store.Open(t.Context(), store.Config{DSN: enginetest.Start(t, engine.Options{}).DSN()})
	servertest.Must(t, err)
	defer s.Close()
	servertest.Must(t, s.Insert(t.Context(), records))
	telling := 0
	for range 2 * *filterRounds {
		request := dice.selection(t)
		q, err := query.Parse(request)
		if err != nil {
			continue
		}
		q.By = []*query.Field{query.FieldNamed("auditID")}
		groups, err := s.Groups(t.Context(), q, len(records))
		servertest.Must(t, err)
		var want []string
		for _, group := range groups {
			want = append(want, group.Values[0])
		}
		slices.Sort(want)
		if diff := cmp.Diff(want, matchedIDs(t, request, records)); diff != "" {
			t.Errorf("%v %v %v (-SQL +Go):\n%.400s", request.Fields, request.Labels, request.Parameters, diff)
		}
		if len(want) > 0 && len(want) < len(records) {
			telling++
		}
	}
	if telling < *filterRounds/2 {
		t.Errorf("only %d selections match some records and not others", telling)
	}
}
