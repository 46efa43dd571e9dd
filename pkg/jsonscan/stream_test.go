package jsonscan_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/google/go-cmp/cmp"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
)

// event is written as kube-apiserver's webhook writes it.
func event(id string) string {
	return `{"level":"Request","auditID":"` + id + `","sourceIPs":["::1"],"requestObject":{"items":[{"a":1},{"b":"}\"{"}]}}`
}

func indented(text string) string {
	var out bytes.Buffer
	if err := json.Indent(&out, []byte(text), "", "  "); err != nil {
		panic(err)
	}
	return out.String() + "\n"
}

func list(items ...string) string {
	return `{"kind":"EventList","apiVersion":"audit.k8s.io/v1","metadata":{},"items":[` + strings.Join(items, ",") + `]}`
}

// drain describes each item as LINE:ID, LINE:broken or LINE:incomplete.
func drain(t testing.TB, s *jsonscan.Stream) (items []string) {
	t.Helper()
	for {
		item, err := s.Next()
		if errors.Is(err, io.EOF) {
			return items
		}
		if err != nil {
			t.Fatal(err)
		}
		outcome := "broken"
		if errors.Is(item.Err, jsonscan.ErrIncomplete) {
			outcome = "incomplete"
		}
		if item.Err == nil {
			text, err := jsonscan.Tidy(item.Data)
			if err != nil {
				t.Fatalf("line %d: %v", item.Line, err)
			}
			outcome = jsonscan.Text(jsonscan.Get(text, "auditID"))
			if jsonscan.Get(text, jsonscan.DroppedField) != "" {
				outcome += " dropped"
			}
		}
		items = append(items, fmt.Sprintf("%d:%s", item.Line, outcome))
	}
}

var streamTests = func() []struct{ name, input, want string } {
	a, b, c := event("a"), event("b"), event("c")
	const forged = `{"kind":"Event","apiVersion":"audit.k8s.io/v1","auditID":"forged"}`
	return []struct{ name, input, want string }{
		{"nothing", " \n", ""},
		{"lines", a + "\r\n\n" + b + "\n", "1:a 3:b"},
		{"concatenated", a + b + " " + c, "1:a 1:b 1:c"},
		{"marks and NUL", "\x00\x00\xef\xbb\xbf" + a + "\n\x00" + b, "1:a 2:b"},
		{"pretty", indented(a) + indented(b), "1:a 18:b"},
		{"arrays", "[" + a + ",\n" + b + "][]\n[" + c + "]", "1:a 2:b 3:c"},
		{"lists", list(a, b) + "\n" + list(c), "1:a 1:b 2:c"},
		{"items first", `{"items":[` + a + `],"kind":"EventList","metadata":{"a":[1]}}` + b, "1:a 1:b"},
		{"empty lists", list() + `{"items":null}{"kind":"EventList"}{"items": [ ], "kind":"List"}`, ""},
		{"array of lists", "[" + list(a) + "," + list(b) + "]", "1:a 1:b"},
		{"event with a field items", `{"auditID":"a","items":[{}]}`, "1:a"},
		{"other object", `{"x":1}{}`, "1: 1:"},
		{"text", "[INFO] up\nhello\n" + a, "1:broken 2:broken 3:a"},
		{"cut in a string", a[:14] + "\n" + b + "\n" + c, "1:broken 2:b 3:c"},
		{"cut before a value", a[:9] + "\n" + b + "\n" + c, "1:broken 2:b 3:c"},
		{"two cut lines", a[:9] + "\n" + a[:9] + "\n" + c, "1:broken 2:broken 3:c"},
		{"cut head", a[20:] + "\n" + b, "1:broken 2:b"},
		{"cut at the end", a + "\n" + b[:30], "1:a 2:broken"},
		{"cut, then NUL", a[:14] + "\x00\x00" + b, "1:broken 1:b"},
		{"cut and continued after a crash", a[:14] + b + "\n" + c, "1:broken 1:b 2:c"},
		{"broken among concatenated", `{"auditID":"a","x":tru}` + b, "1:broken 1:b"},
		{"event forged in a cut body", `{"auditID":"a","requestObject":[` + forged + "\n" + b, "1:broken 2:b"},
		{"pretty and cut", indented(a)[:60] + "\n" + indented(b), "1:broken 6:b"},
		{"list with other values", list("null", a, "42", `"x"`, "[1]", b), "1:broken 1:a 1:broken 1:broken 1:broken 1:b"},
		{"list with a bad value", list(a, `{"level":oops,"x":[{"y":1},{"y":2}]}`, c), "1:a 1:broken 1:c"},
		{"list whose last is bad", list(a, `{"x":1,}`), "1:a 1:broken"},
		{"list with a lost brace", list(a, b[:len(b)-1], c), "1:a 1:broken 1:c"},
		{"list with a lost quote", list(a, `{"level":"x,"verb":"get"}`, c), "1:a 1:broken 1:c"},
		{"list with a lost bracket", list(a, `{"level":"x","y":[1`, c), "1:a 1: 1:incomplete"},
		{"list cut in an item", list(a, b)[:200], "1:a 1:incomplete"},
		{"list cut after an item", strings.TrimSuffix(list(a), "]}"), "1:a 1:incomplete"},
		{"list cut after its items", strings.TrimSuffix(list(a), "}"), "1:a 1:incomplete"},
		{"list cut in its head", list(a)[:30], "1:incomplete"},
		{"list with a broken head", `{"kind":EventList,"items":[` + a + "]}\n" + b, "1:incomplete 2:b"},
		{"pretty list", strings.Replace(indented(list(a, b, c)), `"b",`, `"b,`, 1), "6:a 23:broken 40:c"},
		{"deep", `{"auditID":"a","x":` + strings.Repeat("[", 50000) + strings.Repeat("]", 50000) + "}" + b, "1:a 1:b"},
	}
}()

func TestStream(t *testing.T) {
	for _, test := range streamTests {
		t.Run(test.name, func(t *testing.T) {
			for _, r := range []io.Reader{strings.NewReader(test.input), iotest.OneByteReader(strings.NewReader(test.input))} {
				if diff := cmp.Diff(test.want, strings.Join(drain(t, jsonscan.NewStream(r)), " ")); diff != "" {
					t.Error(diff)
				}
			}
		})
	}
}

func TestCutLineNeverCostsItsNeighbours(t *testing.T) {
	b := event("b")
	for n := 1; n < len(b); n++ {
		got := drain(t, jsonscan.NewStream(strings.NewReader(event("a")+"\n"+b[:n]+"\n"+event("c")+"\n"+event("d"))))
		if diff := cmp.Diff([]string{"1:a", "2:broken", "3:c", "4:d"}, got); diff != "" {
			t.Errorf("cut to %s: %s", b[:n], diff)
		}
	}
}

func TestDamagedListLosesNothingSilently(t *testing.T) {
	b := event("b")
	for n := range len(b) {
		for _, damaged := range []string{b[:n], b[:n] + b[n+1:], b[:n] + `"` + b[n:], b[:n] + "{" + b[n:], b[:n] + "]" + b[n:], b[:n] + "}" + b[n:]} {
			got := strings.Join(drain(t, jsonscan.NewStream(strings.NewReader(list(event("a"), damaged, event("c"), event("d"))))), " ")
			if !strings.HasPrefix(got, "1:a ") || !strings.Contains(got, "1:c 1:d") && !strings.Contains(got, "incomplete") {
				t.Errorf("with %s: %s", damaged, got)
			}
		}
	}
}

func TestLargeRecords(t *testing.T) {
	huge, big := strings.Repeat("x", 9<<20), strings.Repeat("x", 5<<20)
	withBodies := func(request, response string) string {
		return `{"level":"x","requestObject":{"a":["` + request + `"]},"responseObject": "` + response + `", "auditID":"big"}`
	}
	next := event("b")
	for _, test := range []struct{ name, input, want string }{
		{"under the limit", withBodies(big, "") + next, "1:big 1:b"},
		{"over it only by white space", strings.Replace(withBodies(big, ""), ":", ":"+strings.Repeat(" ", 9<<20), 1), "1:big"},
		{"one huge body", list(withBodies("", huge), next), "1:big dropped 1:b"},
		{"two big bodies", withBodies(big, big) + "\n" + next, "1:big dropped 2:b"},
		{"endless nesting", `{"auditID":"big","requestObject":` + strings.Repeat("[", 5<<20) + strings.Repeat("]", 5<<20) + "}", "1:big dropped"},
		{"huge metadata", list(`{"level":"`+huge+`"}`, next), "1:broken 1:b"},
		{"cut in a string", withBodies(huge, "")[:6<<20] + "\n" + next, "1:broken 2:b"},
		{"cut before a value", `{"level":"` + big + `","a":` + "\n" + next, "1:broken 2:b"},
		{"list with a huge head", `{"x":"` + huge + `","items":[` + next + `]}`, "1:incomplete"},
		{"many lines", strings.Repeat("\n", 1<<20) + next, "1048577:b"},
	} {
		t.Run(test.name, func(t *testing.T) {
			if diff := cmp.Diff(test.want, strings.Join(drain(t, jsonscan.NewStream(strings.NewReader(test.input))), " ")); diff != "" {
				t.Error(diff)
			}
		})
	}
}

func TestOptions(t *testing.T) {
	s := jsonscan.NewStream(strings.NewReader("node-1 " + event("a") + "\nnode-1 " + event("x")[:9] + "\n" +
		`2026-01-01T00:00:00Z {"outer":[{"id":1,"inner":[` + event("b") + `]}]}`))
	s.ListKeys, s.LinePrefixes = []string{"outer", "inner"}, true
	if diff := cmp.Diff([]string{"1:a", "2:broken", "3:b"}, drain(t, s)); diff != "" {
		t.Error(diff)
	}
}

func TestReaderErrorIsNotABrokenRecord(t *testing.T) {
	input := list(event("a"), event("b"))
	for limit := range len(input) {
		s := jsonscan.NewStream(http.MaxBytesReader(nil, io.NopCloser(strings.NewReader(input)), int64(limit)))
		item, err := s.Next()
		for err == nil && item.Err == nil {
			item, err = s.Next()
		}
		if _, ok := errors.AsType[*http.MaxBytesError](err); !ok {
			t.Fatalf("after %d bytes: item error %v, error %v", limit, item.Err, err)
		}
	}
}

// FuzzStream checks that any input gives only valid objects, the same however it is read, and that
// damage never silently costs the event on the next line.
func FuzzStream(f *testing.F) {
	for _, test := range streamTests {
		if len(test.input) < 1000 {
			f.Add(test.input)
		}
	}
	s := jsonscan.NewStream(nil)
	f.Fuzz(func(t *testing.T, input string) {
		input += "\n" + event("last") + "\n"
		s.Reset(strings.NewReader(input))
		whole := drain(t, s)
		s.Reset(iotest.OneByteReader(strings.NewReader(input)))
		if bytewise := drain(t, s); !slices.Equal(whole, bytewise) {
			t.Errorf("got %q at once, and %q byte by byte", whole, bytewise)
		}
		if got := strings.Join(whole, " "); !strings.Contains(got, ":last") && !strings.Contains(got, ":incomplete") {
			t.Errorf("the last event is lost: %s", got)
		}
	})
}

// BenchmarkHostileInput shows that the time per byte does not grow with the input.
func BenchmarkHostileInput(b *testing.B) {
	for _, unit := range []string{"{\"a\":\n", "[", `{"items":[`, `{"a":[`, "{", "\"", " ", "[\"\n", "[{\"a\":\n", "{\"a\":1 \n"} {
		for _, size := range []int{1 << 20, 16 << 20} {
			b.Run(fmt.Sprintf("%q/%dMiB", unit, size>>20), func(b *testing.B) {
				input := strings.Repeat(unit, size/len(unit))
				b.SetBytes(int64(size))
				b.ReportAllocs()
				for b.Loop() {
					s := jsonscan.NewStream(strings.NewReader(input))
					for _, err := s.Next(); err == nil; _, err = s.Next() {
					}
				}
			})
		}
	}
}
