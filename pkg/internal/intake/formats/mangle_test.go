package formats_test

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/intake/formats"
	"kubeaudits.io/kube-audits/pkg/record"
)

// pipeline is what a collector and a store may together do to an event.
type pipeline struct {
	Separator, Prefix, Placeholder string
	// Lists says what becomes of a list: it stays, or is turned into "text", "numbered" or "joined".
	Lists string
	// BodiesAsText keeps bodies whole. Underscores replace the dots of annotations.
	BodiesAsText, ScalarsAsText, Underscores, CSV bool
}

func oneOf[T any](random *rand.Rand, from ...T) T { return from[random.IntN(len(from))] }

func randomPipeline(random *rand.Rand) pipeline {
	flip := func() bool { return random.IntN(2) == 0 }
	p := pipeline{
		Separator: oneOf(random, ".", "_", "__", "___", "/", ":", "#", " > "), Placeholder: oneOf(random, "", "-", "N/A", "null"),
		Lists: oneOf(random, "stay", "text", "numbered", "joined"), BodiesAsText: flip(), ScalarsAsText: flip(), Underscores: flip(), CSV: flip(),
	}
	p.Prefix = oneOf(random, "", "", "audit"+p.Separator, "k8s"+p.Separator+"event"+p.Separator, "_")
	if p.CSV && p.Lists == "stay" {
		p.Lists = "text"
	}
	return p
}

func (p pipeline) flatten(cells map[string]any, path []string, value any) {
	name, inBody := p.Prefix+strings.Join(path, p.Separator), len(path) > 0 && strings.HasSuffix(path[0], "Object")
	asText := func() { cells[name] = string(must(json.Marshal(value))) }
	switch v := value.(type) {
	case map[string]any:
		// Nothing tells a key that holds the separator from two keys, so a body with such keys has to stay whole.
		if len(v) == 0 || len(path) == 1 && inBody && (p.BodiesAsText || p.isAmbiguous(v, "")) {
			asText()
			return
		}
		for key, inner := range v {
			if p.Underscores && len(path) == 1 && path[0] == "annotations" {
				key = strings.ReplaceAll(key, ".", "_")
			}
			p.flatten(cells, append(slices.Clip(path), key), inner)
		}
	case []any:
		switch {
		case p.Lists == "stay":
			cells[name] = v
		case p.Lists == "numbered" && len(v) > 0:
			for i, entry := range v {
				p.flatten(cells, append(slices.Clip(path), strconv.Itoa(i)), entry)
			}
		case p.Lists == "joined" && !inBody && (path[len(path)-1] == "groups" || path[0] == "sourceIPs"):
			cells[name] = strings.ReplaceAll(strings.Trim(fmt.Sprint(v), "[]"), " ", ",")
		default:
			asText()
		}
	case string:
		cells[name] = v
	default:
		if cells[name] = v; p.ScalarsAsText || p.CSV {
			asText()
		}
	}
}

// isAmbiguous is also true of empty texts and nulls, which a table cannot tell from absent fields.
func (p pipeline) isAmbiguous(value any, parent string) bool {
	switch v := value.(type) {
	case map[string]any:
		for key, inner := range v {
			isMap := parent == "labels" || parent == "annotations" || parent == "data"
			if key == "fieldsV1" || strings.HasPrefix(key, "$") || strings.Contains(key, p.Separator) && !isMap || p.isAmbiguous(inner, key) {
				return true
			}
		}
	case []any:
		return slices.ContainsFunc(v, func(entry any) bool { return p.isAmbiguous(entry, "") })
	case string:
		return formats.IsPlaceholder(v) || strings.TrimSpace(v) != v
	}
	return value == nil
}

// mangle returns a file with one row. It has columns for fields that the event lacks, as a table of many events does.
func (p pipeline) mangle(event []byte) []byte {
	var tree any
	must(0, json.Unmarshal(event, &tree))
	cells := map[string]any{}
	for _, column := range []string{"objectRef namespace", "objectRef subresource", "impersonatedUser username", "user uid", "responseStatus reason"} {
		cells[p.Prefix+strings.ReplaceAll(column, " ", p.Separator)] = p.Placeholder
	}
	if p.flatten(cells, nil, tree); !p.CSV {
		return must(json.Marshal(cells))
	}
	rows := [][]string{slices.Sorted(maps.Keys(cells)), nil}
	for _, name := range rows[0] {
		rows[1] = append(rows[1], cells[name].(string))
	}
	var out bytes.Buffer
	must(0, csv.NewWriter(&out).WriteAll(rows))
	return out.Bytes()
}

// recordIn returns the name and the content of the one record that a file gives.
func recordIn(file []byte) (got map[string]any, err error) {
	formats.File{Content: bytes.NewReader(file), Done: func(formats.Summary) {}, Yield: func(event formats.Event) bool {
		var r record.Record
		if err = event.Err; err == nil {
			err = decoder.Decode("c", event.Data, &r)
		}
		if err == nil {
			e := must(r.Event())
			maps.DeleteFunc(e.Annotations, func(key, value string) bool { return value == "" || key == auditsv1.AnnotationRedacted })
			must(0, json.Unmarshal(must(json.Marshal(e)), &got))
			got["name"] = r.Name()
		}
		return true
	}}.Read()
	return got, err
}

func TestOtherWaysToSpellAnEvent(t *testing.T) {
	const rest = `"auditID":"a","verb":"get","requestReceivedTimestamp":"2026-01-02T03:04:05Z"`
	plain := `{` + rest + `,"user":{"username":"dana"},"responseStatus":{"code":403},"annotations":{"authorization.k8s.io/decision":"forbid"}}`
	for _, file := range []string{
		`{` + rest + `,"userUsername":"dana","responseStatusCode":403,"ANNOTATIONS.AUTHORIZATION.K8S.IO/DECISION":"forbid"}`,
		`{"labels":{` + rest + `,"user_username":"dana","responseStatus_code":"403","annotations_authorization_k8s_io_decision":"forbid"}}`,
		`{"log":` + quoted(quoted(plain)) + `}`,
	} {
		got, err := recordIn([]byte(file))
		if diff := cmp.Diff(must(recordIn([]byte(plain))), got); err != nil || diff != "" {
			t.Errorf("%s: %v\n%s", file, err, diff)
		}
	}
}

func TestMangledEventsGiveTheSameRecords(t *testing.T) {
	random, failures := rand.New(rand.NewPCG(1, 1)), 0
	for event := range bytes.Lines(must(os.ReadFile("../../../../artifacts/sample-audit.jsonl"))) {
		want := must(recordIn(event))
		for range 30 {
			p := randomPipeline(random)
			got, err := recordIn(p.mangle(event))
			if err != nil || !reflect.DeepEqual(want, got) {
				t.Errorf("%+v: %v\n%s", p, err, cmp.Diff(want, got))
				if failures++; failures == 10 {
					return
				}
			}
		}
	}
}
