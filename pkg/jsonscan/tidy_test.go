package jsonscan_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
)

var tidyTests = []struct{ input, want string }{
	{" {\"a b\" : [ 1.50 , -0, true , null ] ,\r\n\"c\":{ } }\n", `{"a b":[1.50,-0,true,null],"c":{}}`},
	{`"\u00e9\\\"\/\n"`, `"\u00e9\\\"\/\n"`},
	{"\"a\xff\xc3b\"", "\"a\ufffd\ufffdb\""},
	{`["\ud83d\ude00","\ud83d","\ude00\ud83d\u0041"]`, "[\"😀\",\"\ufffd\",\"\ufffd\ufffd\\u0041\"]"},
	{`[1e999,-1E+999,1e-999]`, `["1e999","-1E+999",1e-999]`},
	{`{"a":01}`, ""}, {`[1,]`, ""}, {`{"a"}`, ""}, {`[1}`, ""}, {`"\x"`, ""}, {"\"\t\"", ""}, {`1 2`, ""}, {`-`, ""}, {``, ""},
}

func TestTidy(t *testing.T) {
	for _, test := range tidyTests {
		if got, err := jsonscan.Tidy([]byte(test.input)); got != test.want || (err != nil) != (test.want == "") {
			t.Errorf("Tidy(%q) = %q, %v; want %q", test.input, got, err, test.want)
		}
	}
}

func readable(text string) bool {
	c := jsonscan.NewCursor(text)
	c.Skip()
	return c.Done()
}

// rebuild decodes as encoding/json does into an empty interface.
func rebuild(value string) (result any) {
	switch value[0] {
	case '{':
		object := map[string]any{}
		for name, member := range jsonscan.Members(value) {
			object[name] = rebuild(member)
		}
		return object
	case '[':
		array := []any{}
		for element := range jsonscan.Elements(value) {
			array = append(array, rebuild(element))
		}
		return array
	case '"':
		return jsonscan.Text(string(jsonscan.AppendString(nil, jsonscan.Text(value))))
	}
	if err := json.Unmarshal([]byte(value), &result); err != nil {
		return err
	}
	return result
}

// FuzzTidy compares the scanner, Cursor and Members with encoding/json.
func FuzzTidy(f *testing.F) {
	for _, test := range tidyTests {
		f.Add(test.input)
	}
	f.Fuzz(func(t *testing.T, input string) {
		if strings.Count(input, "[")+strings.Count(input, "{") > jsonscan.MaxDepth {
			return
		}
		tidy, err := jsonscan.Tidy([]byte(input))
		if (err == nil) != json.Valid([]byte(input)) {
			t.Fatalf("encoding/json disagrees with the error %v", err)
		}
		if readable(input) != (err == nil && tidy == input) {
			t.Fatalf("Cursor disagrees with Tidy, which gives %q, %v", tidy, err)
		}
		if err != nil {
			return
		}
		var want any
		if !readable(tidy) || json.Unmarshal([]byte(tidy), new(any)) != nil {
			t.Fatalf("%q is not tidy", tidy)
		}
		if json.Unmarshal([]byte(input), &want) == nil {
			if diff := cmp.Diff(want, rebuild(tidy)); diff != "" {
				t.Error(diff)
			}
		}
	})
}
