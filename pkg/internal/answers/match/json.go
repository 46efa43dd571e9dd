package match

import (
	"strings"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
)

func startsNumber(json string) bool {
	return json != "" && (json[0] == '-' || '0' <= json[0] && json[0] <= '9')
}

// parts returns the elements of an array and, if asked for, the keys of an object, all as JSON.
func (s *Subject) parts(json string, keys bool) (parts []string) {
	const partCost = 5 * stepCost
	for element := range jsonscan.Elements(json) {
		if !s.spend(partCost) {
			return nil
		}
		parts = append(parts, unescaped(element))
	}
	if !keys {
		return parts
	}
	for key := range jsonscan.Members(json) {
		if !s.spend(partCost) {
			return nil
		}
		parts = append(parts, string(jsonscan.AppendString(nil, key)))
	}
	return parts
}

// unescaped writes JSON without the escapes that it does not need, as ClickHouse does with what it has parsed.
// Patterns over the text of JSON depend on that.
func unescaped(json string) string {
	if !strings.Contains(json, `\u`) && !strings.Contains(json, `\/`) {
		return json
	}
	out := make([]byte, 0, len(json))
	for {
		start := strings.IndexByte(json, '"')
		if start < 0 {
			return string(append(out, json...))
		}
		end := start + 1
		for ; json[end] != '"'; end++ {
			if json[end] == '\\' {
				end++
			}
		}
		out, json = jsonscan.AppendString(append(out, json[:start]...), jsonscan.Text(json[start:end+1])), json[end+1:]
	}
}
