package plugin

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"time"
	"unicode"
	"unicode/utf16"

	"go.yaml.in/yaml/v3"
	kjson "k8s.io/apimachinery/pkg/util/json"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/printable"
)

// notef writes one line that is not part of the answer.
func (env *environment) notef(format string, args ...any) {
	fmt.Fprintln(env.ErrOut, printable.Line(fmt.Sprintf(format, args...)))
}

// printableLines is printable.Line for a text whose line feeds and tabs are its layout.
func printableLines(text string) string {
	var out strings.Builder
	for {
		i := strings.IndexAny(text, "\n\t")
		if i < 0 {
			return out.String() + printable.Line(text)
		}
		out.WriteString(printable.Line(text[:i]))
		out.WriteByte(text[i])
		text = text[i+1:]
	}
}

// toJSON also escapes what JSON allows raw but a terminal acts on, such as C1 controls and direction
// overrides. The value stays the same. An empty indent gives one line.
func toJSON(value any, prefix, indent string) (string, error) {
	var buffer bytes.Buffer
	encoder := json.NewEncoder(&buffer)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent(prefix, indent)
	if err := encoder.Encode(value); err != nil {
		return "", err
	}
	var out strings.Builder
	out.Grow(buffer.Len())
	for _, r := range strings.TrimSuffix(buffer.String(), "\n") {
		if r < unicode.MaxASCII || unicode.IsGraphic(r) {
			out.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&out, `\u%04x`, unit)
		}
	}
	return out.String(), nil
}

// toPlain returns the maps, lists and scalars of a value's JSON.
func toPlain(value any) (plain any, err error) {
	data, err := json.Marshal(value)
	if err == nil {
		err = kjson.Unmarshal(data, &plain)
	}
	return plain, err
}

// printableValue applies printable.Line to every string of a plain value.
func printableValue(value any) any {
	switch v := value.(type) {
	case string:
		return printable.Line(v)
	case []any:
		for i := range v {
			v[i] = printableValue(v[i])
		}
	case object:
		escaped := make(object, len(v))
		for key := range v {
			escaped[printable.Line(key)] = printableValue(v[key])
		}
		return escaped
	}
	return value
}

// toYAML is safe for a terminal in the same way as toJSON.
func toYAML(value any) (string, error) {
	plain, err := toPlain(value)
	if err != nil {
		return "", err
	}
	var out strings.Builder
	encoder := yaml.NewEncoder(&out)
	encoder.SetIndent(2)
	encoder.CompactSeqIndent()
	if err := encoder.Encode(quoteUnprintable(plain)); err != nil {
		return "", err
	}
	err = encoder.Close()
	return printableLines(out.String()), err
}

// doubleQuoted is a string in the one style of YAML that reads the escapes of printable.Line.
type doubleQuoted string

func (s doubleQuoted) MarshalYAML() (any, error) {
	return &yaml.Node{Kind: yaml.ScalarNode, Style: yaml.DoubleQuotedStyle, Value: string(s)}, nil
}

func quoteUnprintable(value any) any {
	switch v := value.(type) {
	case string:
		// The encoder also misjudges the indentation of some blocks that start with white space.
		if printableLines(v) != v || strings.TrimLeft(v, " \t\n") != v {
			return doubleQuoted(v)
		}
	case []any:
		for i, element := range v {
			v[i] = quoteUnprintable(element)
		}
	case map[string]any:
		quoted := make(map[any]any, len(v))
		for key, element := range v {
			quoted[quoteUnprintable(key)] = quoteUnprintable(element)
		}
		return quoted
	}
	return value
}

// printData writes a value as "json" or "yaml".
func printData(out io.Writer, format string, value any) error {
	text, err := toJSON(value, "", "    ")
	if text += "\n"; format == "yaml" {
		text, err = toYAML(value)
	}
	if err == nil {
		_, err = io.WriteString(out, text)
	}
	return err
}

func formatTime(t time.Time) string {
	return t.UTC().Format(time.RFC3339)
}

func counted(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}

// actor names who made a request, and as whom.
func actor(e *auditsv1.Event) string {
	if e.ImpersonatedUser != nil {
		return e.User.Username + " as " + e.ImpersonatedUser.Username
	}
	return e.User.Username
}

func targetOf(e *auditsv1.Event) auditsv1.ObjectReference {
	if e.ObjectRef == nil {
		return auditsv1.ObjectReference{}
	}
	return *e.ObjectRef
}

func codeOf(e *auditsv1.Event) int32 {
	if e.ResponseStatus == nil {
		return 0
	}
	return e.ResponseStatus.Code
}
