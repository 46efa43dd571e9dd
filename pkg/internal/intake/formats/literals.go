package formats

import (
	"regexp"
	"strconv"
	"strings"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
)

var (
	literalToken = regexp.MustCompile(`(?s)'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|=>|\b(?:None|nil|True|False)\b`)
	literalWords = map[string]string{"=>": ":", "None": "null", "nil": "null", "True": "true", "False": "false"}
)

// parsed returns the object or array that a string holds, and any other value as it is. The text is JSON, or what
// Python or Ruby print, as pandas and Fluentd do.
func parsed(value string) string {
	text := strings.TrimSpace(jsonscan.Text(value))
	if !startsJSON(text) {
		return value
	}
	inner, err := jsonscan.Tidy([]byte(text))
	if err != nil && (strings.Contains(text, "'") || strings.Contains(text, "=>")) {
		inner, err = jsonscan.Tidy([]byte(literalToken.ReplaceAllStringFunc(text, tokenAsJSON)))
	}
	if err != nil {
		return value
	}
	return inner
}

// AsJSON returns the object or array that a text spells, or else the text as a string.
func AsJSON(text string) string { return parsed(quote(text)) }

func tokenAsJSON(token string) string {
	if word, ok := literalWords[token]; ok {
		return word
	}
	var text strings.Builder
	for rest := token[1 : len(token)-1]; rest != ""; {
		c, _, tail, err := strconv.UnquoteChar(rest, token[0])
		if err != nil {
			return token
		}
		text.WriteRune(c)
		rest = tail
	}
	return quote(text.String())
}

func startsJSON(text string) bool { return text != "" && (text[0] == '{' || text[0] == '[') }
