// Package render writes values and names for people. What it writes is safe for a terminal.
package render

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"unicode"
	"unicode/utf16"

	"go.yaml.in/yaml/v3"
	kjson "k8s.io/apimachinery/pkg/util/json"

	"kubeaudits.io/kube-audits/pkg/printable"
)

// Lines is printable.Line for a text whose line feeds and tabs are its layout.
func Lines(text string) string {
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

// JSON also escapes what JSON allows raw but a terminal acts on, such as C1 controls and direction
// overrides. The value stays the same. An empty indent gives one line.
func JSON(value any, prefix, indent string) (string, error) {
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

// Plain returns the maps, lists and scalars of a value's JSON.
func Plain(value any) (plain any, err error) {
	data, err := json.Marshal(value)
	if err == nil {
		err = kjson.Unmarshal(data, &plain)
	}
	return plain, err
}

// YAML is safe for a terminal in the same way as JSON.
func YAML(value any) (string, error) {
	plain, err := Plain(value)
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
	return Lines(out.String()), err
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
		if Lines(v) != v || strings.TrimLeft(v, " \t\n") != v {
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

// Data writes a value as "json" or "yaml".
func Data(out io.Writer, format string, value any) error {
	text, err := JSON(value, "", "    ")
	if text += "\n"; format == "yaml" {
		text, err = YAML(value)
	}
	if err == nil {
		_, err = io.WriteString(out, text)
	}
	return err
}
