package redact

import (
	"net/url"
	"strings"
)

// maxNestedURLs limits how often a parameter is decoded in search of a URL, as in redirect_uri.
const maxNestedURLs = 2

// requestURI masks only after the places where record names stop reading a URI.
func (w *walker) requestURI(uri, resource string, rule *resourceRule, arguments bool) string {
	path, query := uri, ""
	if i := queryStart(uri); i >= 0 {
		path, query = uri[:i], uri[i:]
	}
	masked, isToken := path, false
	if rule != nil {
		if isToken = rule.namedByToken; isToken && !isHashedToken(decodeParameter(path)) {
			masked = w.stepAfter(resource+"/", path)
		} else if resource == "buildconfigs" {
			masked = w.stepAfter("/webhooks/", path)
		}
	} else if before, after, ok := strings.Cut(path, "/proxy/"); ok {
		masked = before + "/proxy/" + w.freeText(after, place{})
	}

	var words command
	commands := 0
	maskedQuery := mapQuery(query, func(name, value string) string {
		if hidesParameter(name, value, 0) {
			return Mask
		}
		text := decodeParameter(value)
		switch name {
		case "command":
			if commands++; arguments && commands > 1 {
				return Mask
			} else if masked := w.argument(&words, text, place{}); masked != text {
				return url.QueryEscape(masked)
			}
			return value
		case "fieldSelector", "labelSelector", "continue":
			if !isToken || name == "labelSelector" || isHashedToken(text) || name == "fieldSelector" && !strings.Contains(text, "metadata.name") {
				return value
			}
			return Mask
		}
		if suspectText(text) {
			if masked := w.inside(text, place{}); masked != text {
				return url.QueryEscape(masked)
			}
		}
		return value
	})
	if masked == path && maskedQuery == query {
		return uri
	}
	return masked + maskedQuery
}

// stepAfter masks the step of a path that follows the marker.
func (w *walker) stepAfter(marker, path string) string {
	before, after, _ := strings.Cut(path, marker)
	step, _, _ := strings.Cut(after, "/")
	if step == "" || step == Mask {
		return path
	}
	w.removed = appendSpellings(w.removed, step, false)
	return before + marker + Mask + after[len(step):]
}

func queryStart(uri string) int {
	start := strings.IndexByte(uri, '?')
	if fragment := strings.IndexByte(uri, '#'); fragment >= 0 && (start < 0 || fragment < start) {
		return fragment
	}
	return start
}

// mapQuery replaces the values in the query and fragment of a URL that are not empty. All other bytes stay.
func mapQuery(uri string, replace func(name, value string) string) string {
	var out []byte
	copied := 0
	for start := queryStart(uri) + 1; start > 0 && start < len(uri); {
		parameter, _, _ := strings.Cut(uri[start:], "&")
		end := start + len(parameter)
		if name, value, _ := strings.Cut(parameter, "="); value != "" {
			if replaced := replace(decodeParameter(name), value); replaced != value {
				out = append(append(out, uri[copied:end-len(value)]...), replaced...)
				copied = end
			}
		}
		start = end + 1
	}
	if out == nil {
		return uri
	}
	return string(out) + uri[copied:]
}

// maskQuery masks the parameters of a URL that are credentials by their names.
func maskQuery(uri string, nested int) string {
	return mapQuery(uri, func(name, value string) string {
		if hidesParameter(name, value, nested) {
			return Mask
		}
		return value
	})
}

func hidesParameter(name, value string, nested int) bool {
	return isCredentialParameter(name, value) || name != "command" && holdsCredential(value, nested)
}

func decodeParameter(text string) string {
	if strings.IndexByte(text, '%') < 0 && strings.IndexByte(text, '+') < 0 {
		return text
	}
	if decoded, err := url.QueryUnescape(text); err == nil {
		return decoded
	}
	return text
}

// holdsCredential reports whether a parameter's value is a URL with a credential of its own, or runs
// on into one after a semicolon.
func holdsCredential(value string, nested int) bool {
	if nested == maxNestedURLs || len(value) < len("?code=x") {
		return false
	}
	if strings.IndexByte(value, ';') >= 0 {
		value = "?" + strings.ReplaceAll(value, ";", "&")
	} else if strings.Contains(value, "%3F") || strings.Contains(value, "%3f") || strings.Contains(value, "%23") {
		value = decodeParameter(value)
	}
	return maskQuery(value, nested+1) != value
}

// maskURL masks the query of text if it is a URL.
func maskURL(text string) string {
	if !strings.HasPrefix(text, "http") && !strings.HasPrefix(text, "/") {
		return text
	}
	// A script or a file of settings may start so too, and is more than a URL.
	end := len(text)
	for _, blank := range []byte(" \n") {
		if i := strings.IndexByte(text[:end], blank); i >= 0 {
			end = i
		}
	}
	if masked := maskQuery(text[:end], 0); masked != text[:end] {
		return masked + text[end:]
	}
	return text
}
