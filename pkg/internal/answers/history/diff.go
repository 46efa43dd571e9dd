package history

import (
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/aymanbagabas/go-udiff"

	"kubeaudits.io/kube-audits/pkg/internal/client/render"
)

// noise is the metadata that changes with every write.
var noise = []string{"managedFields", "resourceVersion", "generation", "selfLink", "creationTimestamp"}

// lastApplied repeats the change itself.
const lastApplied = "kubectl.kubernetes.io/last-applied-configuration"

// withoutNoise returns a copy that shares all that it leaves as it is.
func withoutNoise(o object, skipStatus bool) object {
	o = maps.Clone(o)
	delete(o, "@type") // GKE adds it.
	if status, ok := o["status"].(object); skipStatus || ok && len(status) == 0 {
		delete(o, "status")
	}
	metadata := maps.Clone(fieldOf[object](o, "metadata"))
	if metadata == nil {
		return o
	}
	for _, key := range noise {
		delete(metadata, key)
	}
	annotations := maps.Clone(fieldOf[object](metadata, "annotations"))
	delete(annotations, lastApplied)
	if metadata["annotations"] = annotations; len(annotations) == 0 {
		delete(metadata, "annotations")
	}
	o["metadata"] = metadata
	return o
}

func objectYAML(o object, skipStatus bool) (string, error) {
	if o == nil {
		return "", nil
	}
	return render.YAML(withoutNoise(o, skipStatus))
}

// diffObjects is a unified diff of the YAML, with a path in place of the line numbers of each hunk.
func diffObjects(before, after object, skipStatus bool) (string, error) {
	const contextLines = 2
	if reflect.DeepEqual(withoutNoise(before, skipStatus), withoutNoise(after, skipStatus)) {
		return "", nil
	}
	from, err := objectYAML(before, skipStatus)
	if err != nil {
		return "", err
	}
	to, err := objectYAML(after, skipStatus)
	if err != nil {
		return "", err
	}
	diff, err := udiff.ToUnifiedDiff("", "", from, udiff.Lines(from, to), contextLines)
	marks := map[udiff.OpKind]string{udiff.Delete: "- ", udiff.Insert: "+ ", udiff.Equal: "  "}
	lines := strings.Split(from, "\n")
	var out strings.Builder
	for _, hunk := range diff.Hunks {
		lead := slices.IndexFunc(hunk.Lines, func(line udiff.Line) bool { return line.Kind != udiff.Equal })
		if from != "" && lead >= 0 {
			above := lines[:min(len(lines), hunk.FromLine-1+lead)]
			out.WriteString(strings.TrimSpace("@@ "+yamlPath(above, hunk.Lines[lead].Content)) + "\n")
		}
		for _, line := range hunk.Lines {
			out.WriteString(marks[line.Kind] + line.Content)
		}
	}
	return out.String(), err
}

// yamlPath returns the keys that a line is under, given the lines above it.
func yamlPath(above []string, line string) string {
	indent := func(line string) int { return len(line) - len(strings.TrimLeft(line, " -")) }
	var keys []string
	depth := indent(line)
	for _, candidate := range slices.Backward(above) {
		if n := indent(candidate); n < depth && candidate != "" {
			key, _, _ := strings.Cut(candidate[n:]+" ", ": ")
			keys, depth = append(keys, key), n
		}
	}
	slices.Reverse(keys)
	return strings.Join(keys, ".")
}
