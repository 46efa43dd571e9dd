package findings

import (
	"maps"
	"reflect"
	"slices"

	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
)

// bookkeeping are the fields of an object that are not its content.
var bookkeeping = []string{"apiVersion", "kind", "metadata", "status"}

// edits says what the request did to the content of its object. It is empty only if the log shows that it did nothing.
func (r *request) edits() ([]string, error) {
	switch operation := r.operation(); {
	case r.Verb == "deletecollection":
		return []string{"deleted all that it selected"}, nil
	case operation == "DELETE":
		return []string{"deleted it"}, nil
	case operation != "CREATE" && operation != "UPDATE":
		return []string{}, nil
	}
	value, err := r.variable("object")
	now, _ := value.(object)
	if err != nil {
		return nil, err
	}
	var old object
	if now != nil {
		if old, err = r.before(); err != nil {
			return nil, err
		}
	}
	if old == nil && r.operation() == "CREATE" {
		return []string{"made it"}, nil
	} else if old == nil {
		return []string{"wrote it"}, nil
	}
	edits := differences(old, now)
	if _, known, _ := r.past(); len(edits) == 0 && (!known && namesContent(r.body) || known && changedUnderMask(old, now)) {
		edits = append(edits, "changed it")
	}
	return edits, nil
}

// differences names the fields that differ, two levels deep.
func differences(old, now object) []string {
	edits := []string{}
	for _, key := range keysOfEither(old, now) {
		a, _ := old[key].(object)
		b, _ := now[key].(object)
		switch {
		case slices.Contains(bookkeeping, key):
		case a != nil || b != nil:
			for _, inner := range keysOfEither(a, b) {
				if !reflect.DeepEqual(a[inner], b[inner]) {
					edits = append(edits, "changed "+key+"."+inner)
				}
			}
		case !reflect.DeepEqual(old[key], now[key]):
			edits = append(edits, "changed "+key)
		}
	}
	return edits
}

func keysOfEither(a, b object) []string {
	return slices.Compact(slices.Sorted(slices.Values(slices.AppendSeq(slices.Collect(maps.Keys(a)), maps.Keys(b)))))
}

// changedUnderMask reports whether a Secret or ConfigMap has a new version for which nothing that is shown accounts.
func changedUnderMask(old, now object) bool {
	a, b := unstructured.Unstructured{Object: old}, unstructured.Unstructured{Object: now}
	return now["data"] != nil && a.GetResourceVersion() != "" && b.GetResourceVersion() != "" && a.GetResourceVersion() != b.GetResourceVersion() &&
		maps.Equal(a.GetLabels(), b.GetLabels()) && maps.Equal(a.GetAnnotations(), b.GetAnnotations()) && slices.Equal(a.GetFinalizers(), b.GetFinalizers())
}

// namesContent reports whether a patch is about more than bookkeeping.
func namesContent(patch any) bool {
	fields, _ := patch.(object)
	names := slices.Collect(maps.Keys(fields))
	for _, o := range operationsOf(patch) {
		names = append(names, o.path[0])
	}
	return slices.ContainsFunc(names, func(name string) bool { return !slices.Contains(bookkeeping, name) })
}
