package formats

import (
	"encoding/json"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"sync"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/util/intstr"
	"k8s.io/client-go/kubernetes/scheme"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
)

// A store that writes every value as text loses whether "true" was a boolean, and "[1]" a list. For Kubernetes' own
// kinds, their Go types tell.

var (
	// anyObject stands for a kind of which only the metadata is known.
	anyObject = reflect.TypeFor[struct {
		Metadata metav1.ObjectMeta `json:"metadata"`
	}]()
	intOrString = reflect.TypeFor[intstr.IntOrString]()
	unmarshaler = reflect.TypeFor[json.Unmarshaler]()

	typesByResource = sync.OnceValue(func() map[schema.GroupVersionResource]reflect.Type {
		types := map[schema.GroupVersionResource]reflect.Type{}
		for kind, t := range scheme.Scheme.AllKnownTypes() {
			resource, _ := meta.UnsafeGuessKindToResource(kind)
			types[resource] = t
		}
		return types
	})
	// fieldTypes caches the types of a struct's fields, by their names in JSON.
	fieldTypes sync.Map

	// keyedByDomain are the maps whose keys may start with a domain.
	keyedByDomain = []string{"labels", "annotations", "matchLabels", "nodeSelector", "selector"}
	// freeTexts are the lists whose entries may hold commas.
	freeTexts = []string{"command", "args", "groups"}
	integer   = regexp.MustCompile(`^(-?[1-9]\d{0,17}|0)(\.0+)?$`)
)

// typeOf returns the type of a body: that of its kind or, since a patch names none, that of the request's resource.
func (m *mending) typeOf(p *part) reflect.Type {
	f := append(fieldsOf(parsed(p.value)), p.flat...)
	t := scheme.Scheme.AllKnownTypes()[schema.FromAPIVersionAndKind(jsonscan.Text(only(f.get("apiVersion"))), jsonscan.Text(only(f.get("kind"))))]
	if target := m.target(); t == nil && target != nil && (!f.has("kind") || isEmptyCell(f.get("kind"))) {
		t = typesByResource()[schema.GroupVersionResource{Group: target.APIGroup, Version: target.APIVersion, Resource: target.Resource}]
	}
	if t == nil {
		return anyObject
	}
	return t
}

// typeAt returns the type of a field or an entry of t, or nil if it is not known.
func typeAt(t reflect.Type, key string) reflect.Type {
	switch {
	case t == nil:
		return nil
	case t.Kind() == reflect.Slice && key != pooled && strings.Trim(key, "0123456789") != "":
		return typeAt(plainType(t.Elem()), key) // The entries are pooled.
	case t.Kind() == reflect.Slice, t.Kind() == reflect.Map:
		return plainType(t.Elem())
	case t.Kind() != reflect.Struct:
		return nil
	}
	known, ok := fieldTypes.Load(t)
	if !ok {
		known, _ = fieldTypes.LoadOrStore(t, addFields(map[string]reflect.Type{}, t))
	}
	return known.(map[string]reflect.Type)[key]
}

func addFields(types map[string]reflect.Type, t reflect.Type) map[string]reflect.Type {
	for f := range t.Fields() {
		if name, _, _ := strings.Cut(f.Tag.Get("json"), ","); name != "" {
			types[name] = plainType(f.Type)
		} else if f.Anonymous && f.Type.Kind() == reflect.Struct {
			addFields(types, f.Type)
		}
	}
	return types
}

// plainType returns the type as which a value is written in JSON, or nil if it may be anything.
func plainType(t reflect.Type) reflect.Type {
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	switch name := t.Name(); {
	case name == "Quantity", name == "Time", name == "MicroTime", t.Kind() == reflect.Slice && t.Elem().Kind() == reflect.Uint8:
		return reflect.TypeFor[string]()
	case t != intOrString && reflect.PointerTo(t).Implements(unmarshaler):
		return nil
	}
	return t
}

func isString(t reflect.Type) bool { return t != nil && t.Kind() == reflect.String }

// isFlatMap is true of a map of strings.
func isFlatMap(t reflect.Type) bool {
	return t != nil && t.Kind() == reflect.Map && isString(typeAt(t, ""))
}

// retype gives the value of the field name, and all in it, the type t.
func (m *mending) retype(value, name string, t reflect.Type, depth int) (_ string, err error) {
	switch {
	case value == "null" || depth >= jsonscan.MaxDepth/2:
		return value, nil
	case t == nil:
		value = m.guessType(value)
	case t.Kind() == reflect.Slice:
		if value, err = asList(parsed(value), name); err != nil {
			return "", err
		}
	case t.Kind() == reflect.Map, t.Kind() == reflect.Struct && t != intOrString:
		if value = parsed(value); depth == 0 && value[0] == '[' { // It is a JSON patch.
			t = nil
		}
	default:
		return asScalar(only(value), t), nil
	}
	switch {
	case value[0] == '[':
		entries := slices.Collect(jsonscan.Elements(value))
		for i := 0; i < len(entries) && err == nil; i++ {
			entries[i], err = m.retype(entries[i], "", typeAt(t, "0"), depth+1)
		}
		return array(entries), err
	case value[0] != '{', t == nil && slices.Contains(mapFields, name):
		return value, nil
	}
	f := fieldsOf(value)
	if isFlatMap(t) {
		f = leaves(f, "", 0)
	}
	for i := 0; i < len(f) && err == nil; i++ {
		if slices.Contains(keyedByDomain, name) {
			f[i].name = withDots(f[i].name)
		}
		f[i].value, err = m.retype(f[i].value, f[i].name, typeAt(t, f[i].name), depth+1)
	}
	return f.String(), err
}

// guessType goes by what was done to the rest of the event. Numbers stay text, since many real texts look like them.
func (m *mending) guessType(value string) string {
	switch {
	case m.scalarsAsText && (value == `"true"` || value == `"false"`):
		return jsonscan.Text(value)
	case m.listsAsText && strings.HasPrefix(value, `"[`):
		return parsed(value)
	}
	return value
}

func asList(value, name string) (string, error) {
	text := jsonscan.Text(value)
	switch {
	case value[0] == '[':
		return value, nil
	case value[0] == '{':
		return unpool(withCommasAsLines(fieldsOf(value)).String())
	case strings.Contains(text, ",") && !strings.Contains(text, "\n") && !slices.Contains(freeTexts, name):
		entries := strings.Split(text, ",")
		for i := range entries {
			entries[i] = strings.TrimSpace(entries[i])
		}
		return texts(entries), nil
	}
	return array(pool(value)), nil
}

// withCommasAsLines is for Kibana, which joins pooled values so. Only a name shows that there are several.
func withCommasAsLines(f fields) fields {
	if strings.Contains(f.text("name"), ", ") {
		for i, inner := range f {
			if inner.value[0] == '"' {
				f[i].value = strings.ReplaceAll(inner.value, ", ", `\n`)
			}
		}
	}
	return f
}

func asScalar(value string, t reflect.Type) string {
	text := jsonscan.Text(value)
	switch {
	case isString(t) && !startsJSON(value):
		return asText(value)
	case isString(t):
	case t.Kind() == reflect.Bool && isOneOf(text, []string{"true", "false"}):
		return strings.ToLower(text)
	case t.Kind() != reflect.Bool && integer.MatchString(text):
		return integer.FindStringSubmatch(text)[1]
	}
	return value
}
