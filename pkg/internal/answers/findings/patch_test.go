package findings

import (
	"encoding/json"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func decoded(text string) (value any) {
	_ = json.Unmarshal([]byte(text), &value) // The fuzzer's bad text is a patch of nothing.
	return value
}

const twoContainers = `{"containers":[{"name":"a","image":"1"},{"name":"b","image":"2"}],"x":1}`

var patches = []struct{ object, patch, patched, unpatched string }{
	{twoContainers, `{"containers":[{"name":"b","image":"3"}],"x":null}`, `{"containers":[{"name":"a","image":"1"},{"name":"b","image":"3"}]}`, `{"containers":[{"name":"a","image":"1"},{"name":"b"}]}`},
	{twoContainers, `{"containers":[{"name":"a","$patch":"delete"}]}`, `{"containers":[{"name":"b","image":"2"}],"x":1}`, twoContainers},
	{twoContainers, `[{"op":"copy","from":"/containers/0","path":"/containers/-"},{"op":"remove","path":"/containers/0"}]`,
		`{"containers":[{"name":"b","image":"2"},{"name":"a","image":"1"}],"x":1}`, `{"containers":[{"name":"a","image":"1"}],"x":1}`},
	{twoContainers, `[{"op":"test","path":"/x","value":2},{"op":"replace","path":"","value":{"y":1}}]`, `{"y":1}`, `null`},
	{`null`, `[{"op":"add","path":"/containers/3/a~1b","value":true}]`, `{"containers":[{"a/b":true}]}`, `{"containers":null}`},
}

func TestPatches(t *testing.T) {
	for _, c := range patches {
		o, _ := decoded(c.object).(object)
		wantPatched, _ := decoded(c.patched).(object)
		wantUnpatched, _ := decoded(c.unpatched).(object)
		if diff := cmp.Diff(wantPatched, patched(o, decoded(c.patch))) + cmp.Diff(wantUnpatched, unpatched(o, decoded(c.patch))); diff != "" {
			t.Errorf("%s: %s", c.patch, diff)
		}
	}
}

func FuzzPatchesLeaveTheirObjectAlone(f *testing.F) {
	for _, c := range patches {
		f.Add(c.object, c.patch)
	}
	f.Fuzz(func(t *testing.T, text, patch string) {
		o, _ := decoded(text).(object)
		same, _ := decoded(text).(object)
		patched(o, decoded(patch))
		if unpatched(o, decoded(patch)); !cmp.Equal(o, same) {
			t.Errorf("it became %v", o)
		}
	})
}
