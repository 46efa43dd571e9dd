package redact

import (
	"encoding/base64"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
)

const (
	// minEcho is the shortest value that is searched for in messages: shorter ones match ordinary words.
	minEcho = 6
	// maxEcho and maxEchoes bound the work of that search.
	maxEcho   = 16 << 10
	maxEchoes = 256
)

func appendSpellings(list []string, text string, isBase64 bool) []string {
	if len(text) < minEcho || len(text) > maxEcho || len(list) >= maxEchoes {
		return list
	}
	list = append(list, text)
	if isBase64 {
		if decoded, err := base64.StdEncoding.DecodeString(text); err == nil && utf8.Valid(decoded) {
			return appendSpellings(list, string(decoded), false)
		}
	}
	return list
}

// dump matches where kube-apiserver starts to print a rejected object or patch, or a piece of one:
// as JSON, as a Go value, as the context of a syntax error, in hexadecimal, or as a YAML scalar or anchor.
var dump = regexp.MustCompile(`\{|map\[[^\]]*:|\.\.\.\||\(([0-9a-f]{2}){4,}( \.\.\.)?\)|\x60|unknown anchor '`)

const invalidValue = "Invalid value: "

// messageMasker masks what the messages of a Status repeat of the request.
type messageMasker struct {
	removed []string
	secret  bool
}

func newMessageMasker(removed []string, secret bool) messageMasker {
	// The longest goes first, or a value that is part of another would leave the rest of that one.
	slices.SortFunc(removed, func(a, b string) int {
		if len(a) != len(b) {
			return len(b) - len(a)
		}
		return strings.Compare(a, b)
	})
	return messageMasker{removed: removed, secret: secret}
}

// status masks the message of a Status and those of its causes.
func (m messageMasker) status(status string) string {
	if !strings.HasPrefix(status, "{") || !m.secret && len(m.removed) == 0 {
		return status
	}
	var out jsonscan.Object
	changed := false
	for name, value := range jsonscan.Members(status) {
		masked := value
		switch name {
		case "message":
			if text := m.message(jsonscan.Text(value)); text != jsonscan.Text(value) {
				masked = string(jsonscan.AppendString(nil, text))
			}
		case "details":
			masked = m.status(value)
		case "causes":
			if causes := slices.Collect(jsonscan.Elements(value)); len(causes) > 0 {
				for i := range causes {
					causes[i] = m.status(causes[i])
				}
				masked = "[" + strings.Join(causes, ",") + "]"
			}
		}
		changed = changed || masked != value
		out.Add(name, masked)
	}
	if !changed {
		return status
	}
	return out.String()
}

func (m messageMasker) message(text string) string {
	for _, value := range m.removed {
		text = strings.ReplaceAll(text, value, Mask)
	}
	if !m.secret {
		return text
	}
	// A dump in quotes has a known end, and the reason that follows it can stay.
	parts := strings.SplitAfter(text, invalidValue)
	for i, part := range parts {
		if quoted, err := strconv.QuotedPrefix(part); i > 0 && err == nil && dump.MatchString(quoted) {
			parts[i] = strconv.Quote(Mask) + part[len(quoted):]
		}
	}
	text = strings.Join(parts, "")
	if found := dump.FindStringIndex(text); found != nil {
		return text[:found[0]] + Mask
	}
	return text
}
