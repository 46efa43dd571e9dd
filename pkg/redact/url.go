package redact

import (
	"net/url"
	"strings"
)

// maxNestedURLs limits how often a parameter is decoded in search of a URL, as in redirect_uri.
const maxNestedURLs = 2

// maskQuery masks credentials in the query and fragment of a URL and, with arguments, every command
// parameter but the first. All other bytes stay.
func maskQuery(uri string, arguments bool, nested int) string {
	start := strings.IndexByte(uri, '?')
	if fragment := strings.IndexByte(uri, '#'); fragment >= 0 && (start < 0 || fragment < start) {
		start = fragment
	}
	if start < 0 {
		return uri
	}
	var out []byte
	copied, commands := 0, 0
	for start++; start < len(uri); {
		end := len(uri)
		if n := strings.IndexByte(uri[start:], '&'); n >= 0 {
			end = start + n
		}
		name, value, _ := strings.Cut(uri[start:end], "=")
		name = decodeParameter(name)
		if name == "command" {
			commands++
		}
		if value != "" && value != Mask && (isCredentialParameter(name) ||
			arguments && name == "command" && commands > 1 || holdsCredential(value, nested)) {
			out = append(append(out, uri[copied:end-len(value)]...), Mask...)
			copied = end
		}
		start = end + 1
	}
	if out == nil {
		return uri
	}
	return string(out) + uri[copied:]
}

func decodeParameter(text string) string {
	if strings.IndexByte(text, '%') < 0 {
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
	return maskQuery(value, false, nested+1) != value
}

// maskURL masks the query of text if it is a URL.
func maskURL(text string) string {
	if !strings.HasPrefix(text, "http") && !strings.HasPrefix(text, "/") {
		return text
	}
	return maskQuery(text, false, 0)
}
