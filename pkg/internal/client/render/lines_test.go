package render

import (
	"strings"
	"testing"
)

func TestJSONLinesEscapesWhatATerminalActsOn(t *testing.T) {
	for text, want := range map[string]string{
		"~ 世界\n": "~ 世界\n", "\x1b": `\u001b`, "\x1f\x7f": `\u001f\u007f`, "\u009b\u202e": `\u009b\u202e`, "\U000e0001": `\udb40\udc01`, "\xff\x9b": `\ufffd\ufffd`,
	} {
		for offset := range 17 {
			margin := strings.Repeat("a", offset)
			if got := string(JSONLines([]byte(margin + text + margin))); got != margin+want+margin {
				t.Errorf("at %d, %q became %q", offset, text, got)
			}
		}
	}
}
