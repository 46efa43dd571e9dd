package redact

import (
	"regexp"
	"strings"
)

var (
	// betweenKeyLines allows for keys that are escaped, quoted line by line, or commented out.
	betweenKeyLines = regexp.MustCompile(`^(?:[\s"'#,]|\\+[nr]|\+\s)*`)
	keyHeader       = regexp.MustCompile(`^(?:Proc-Type|DEK-Info|Version|Comment): [\w ,./:()-]*`)
	keyWord         = regexp.MustCompile(`^[A-Za-z0-9+/=]+`)
	afterKeyLine    = regexp.MustCompile(`^(?:["',]*(?:\r?\n|\\+[nr]|$)|[\s"']*-----END)`)
)

// keyIn returns where a private key is in the text after its BEGIN line. It ends with the last line that can be one of
// a key, so that the BEGIN line alone hides nothing.
func keyIn(text string) (start, end int) {
	const longWord = 20
	start = len(betweenKeyLines.FindString(text))
	for at := start; ; at = end + len(betweenKeyLines.FindString(text[end:])) {
		word := keyHeader.FindString(text[at:])
		if word == "" {
			word = keyWord.FindString(text[at:])
			if word == "" || len(word) < longWord && !strings.HasSuffix(word, "=") && !afterKeyLine.MatchString(text[at+len(word):]) {
				return start, max(start, end)
			}
		}
		end = at + len(word)
	}
}
