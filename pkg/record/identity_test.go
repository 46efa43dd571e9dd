package record_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
	"kubeaudits.io/kube-audits/pkg/record"
)

// newDecoder returns the decoder of a numbered store. That of store 0 knows no secret.
func newDecoder(t testing.TB, store byte, redaction record.Redaction) *record.Decoder {
	t.Helper()
	decoder, err := record.NewDecoder(redaction)
	if err != nil {
		t.Fatal(err)
	}
	decoder.UseSecret(func() ([32]byte, bool) { return [32]byte{store}, store != 0 })
	return decoder
}

func decodeBy(t testing.TB, decoder *record.Decoder, events ...string) (list []*record.Record) {
	t.Helper()
	for _, event := range events {
		list = append(list, new(record.Record))
		if err := decoder.Decode("prod", []byte(event), list[len(list)-1]); err != nil {
			t.Fatalf("%.200s: %v", event, err)
		}
	}
	return list
}

func records(r record.Record) []*record.Record { return []*record.Record{&r} }

var redactions = []record.Redaction{
	{}, {Disabled: true}, {ExecArguments: true}, {Paths: []string{"data.*"}},
	{Paths: []string{"requestObject", "responseObject", "annotations", "additionalFields"}},
}

func TestNamesNeverChange(t *testing.T) {
	for event, want := range map[string]string{
		fullEvent:  "1i7brr4psq6-1t1e2ikmsqe3r",
		leaseEvent: "1j31a9fcpat-4h3sunqolo1vm",
		with(`"requestURI":"/oauthaccesstokens/a?b","objectRef":{"resource":"oauthaccesstokens","name":"a"}`): "1i7brr4psq0-449hoee46c2q8",
		with(`"requestURI":"/pods/a/proxy/b"`):            "1i7brr4psq0-97bife1d1jsfu",
		with(`"requestURI":"/buildconfigs/a/webhooks/b"`): "1i7brr4psq0-fc29p16fskkhg",
	} {
		if got := decode(t, event).Name(); got != want {
			t.Errorf("%.60s: got %s, want %s", event, got, want)
		}
	}
	r := decodeBy(t, newDecoder(t, 1, record.Redaction{}), with(`"requestObject":{"password":"a","b":[true,null,-1.5]}`))[0]
	if got := jsonscan.Get(string(r.Annotations), "kubeaudits.io/fingerprint"); got != `"2f873816-101a626cfbab4a69b3993e1daef00114"` {
		t.Errorf("the fingerprint is %s", got)
	}
}

func TestIdentity(t *testing.T) {
	decoder := newDecoder(t, 1, record.Redaction{})
	original := decodeBy(t, decoder, fullEvent)
	for want, edits := range map[string][][2]string{
		"the same event": {
			{`"kind":"Event","apiVersion":"audit.k8s.io/v1",`, " \n"}, {`\u0026`, `&`}, {`201`, `201.0`}, {`{"n":1000,"s":"<é>"}`, `{"s":"\u003c\u00e9>", "\u006e":1.0e3}`},
			{`"metadata":{},`, `"message":"",`}, {`{"k":["v"]}`, `{"k":["v"],"e":[]}`}, {`"future":[1]`, `"cluster":"x"`},
			{`{"a":"b"}`, `{"kubeaudits.io/redacted":"true","a":"b"}`}, {`{"impersonationConstraint":"x"}`, `null`}, {`03:04:06.000000Z`, `04:04:06+01:00`},
		},
		"a twin": {
			{`b=2`, `b=3`}, {`"v"`, `"x"`}, {`"w"`, `"x"`}, {`1000`, `"1000"`}, {`1000`, `[1000]`}, {`1000`, `"REDACTED"`}, {`"n":1000`, `"n":1000,"e":""`},
			{`web-x`, `web-y`}, {`{"a":"b"}`, `{"b":"a"}`}, {`"metadata":{},`, `"message":"m",`},
		},
		"another name": {
			{`"RequestResponse"`, `"Request"`}, {`"id"`, `"ID"`}, {`Complete`, `Started`}, {`/pods?`, `/nodes?`}, {`create`, `get`}, {`zoë`, `zoe`},
			{`"1"`, `""`}, {`"dev","ops"`, `"devops"`}, {`bob`, `eve`}, {`"2"`, `""`}, {`qa`, `q`}, {`::1`, `::2`},
			{`kubectl`, `curl`}, {`"pods"`, `"x"`}, {`"namespace"`, `"name":"n","namespace"`}, {`shop`, `x`}, {`"3"`, `""`}, {`"g"`, `""`}, {`"v1"`, `""`}, {`"4"`, `""`},
			{`"subresource":"s"`, `"subresource":""`}, {`201`, `200`}, {`06.000000Z`, `06.000001Z`}, {`{"n":1000,"s":"<é>"}`, `null`},
		},
	} {
		for _, edit := range edits {
			event := strings.Replace(fullEvent, edit[0], edit[1], 1)
			edited, got := decodeBy(t, decoder, event), "the same event"
			if edited[0].Key != original[0].Key {
				got = "another name"
			} else if missing := decoder.Unstored(edited, original); len(missing) == 1 && missing[0].Key != original[0].Key {
				got = "a twin"
			}
			if event == fullEvent || got != want {
				t.Errorf("replacing %s with %s gives %s, not %s", edit[0], edit[1], got, want)
			}
		}
	}
}

func TestCoarseTimes(t *testing.T) {
	for times, want := range map[[2]string]bool{
		{"05", "05"}: true, {"05.1", "05.123"}: true, {"05.000001", ""}: true, {"05.000001", "06"}: false, {"05", "05.0001"}: false,
	} {
		event := fmt.Sprintf(`{"verb":"get","timestamp":"2026-01-02T03:04:%sZ","stageTimestamp":"2026-01-02T03:04:%sZ"}`, times[0], times[1])
		if r := decode(t, event); r.HasCoarseTimes() != want {
			t.Errorf("%v: want %t", times, want)
		}
	}
}

// twins have one audit ID and one second. Some differ only in what is masked, or pose as masked.
var twins = func() (events []string) {
	for _, differing := range [][2]string{
		{"ls", `{"password":"one","a":"x"}`}, {"ls", `{"password":"two","a":"x"}`}, {"ls", `{"password":"one","a":"REDACTED"}`},
		{"ls", `{"password":"one","a":"y"}`}, {"rm", `{"password":"one","a":"x"}`}, {"REDACTED", `{"a":"x"}`}, {"ls", `{"a":"x"}`},
	} {
		events = append(events, with(`"requestURI":"/exec?command=sh&command=`+differing[0]+`","requestObject":{"data":`+differing[1]+`}`))
	}
	return events
}()

func TestTwinsAreStoredOnceEachWhateverIsMasked(t *testing.T) {
	for _, first := range redactions {
		decoder := newDecoder(t, 1, first)
		var stored []*record.Record
		keys := map[record.Key]bool{}
		for _, event := range twins {
			for _, r := range decoder.Unstored(decodeBy(t, decoder, event, event), stored) {
				stored, keys[r.Key] = append(stored, r), true
			}
		}
		if len(stored) != len(twins) || len(keys) != len(twins) {
			t.Fatalf("%+v: %d events are %d records with %d keys", first, len(twins), len(stored), len(keys))
		}
		for _, later := range redactions {
			var read []*record.Record
			again, elsewhere := newDecoder(t, 1, later), newDecoder(t, 2, later)
			for _, r := range stored {
				read = append(read, new(*r))
				again.Revise(read[len(read)-1])
			}
			if n := len(again.Unstored(append(decodeBy(t, again, twins...), stored...), read)); n != 0 {
				t.Errorf("stored with %+v, sent again with %+v: %d more records", first, later, n)
			}
			imported := elsewhere.Unstored(read, nil)
			for _, r := range read {
				if !slices.ContainsFunc(imported, func(i *record.Record) bool { return i.RequestURI == r.RequestURI && i.RequestObject == r.RequestObject }) {
					t.Errorf("stored with %+v, exported with %+v: another store hides %+v", first, later, r)
				}
			}
		}
	}
}

func TestAnExportAndTheLogAreOneRecordInAnyStore(t *testing.T) {
	for _, there := range redactions {
		for _, here := range redactions {
			for store := range byte(3) {
				decoder := newDecoder(t, 1, here)
				export, log := decodeBy(t, newDecoder(t, store, there), twins[0]), decodeBy(t, decoder, twins[0])
				if export[0].Key != log[0].Key || len(decoder.Unstored(export, log))+len(decoder.Unstored(log, export)) > 0 {
					t.Errorf("the export of store %d with %+v is not the log with %+v", store, there, here)
				}
			}
		}
	}
}
