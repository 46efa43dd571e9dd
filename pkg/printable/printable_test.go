package printable

import "testing"

func TestLine(t *testing.T) {
	for in, want := range map[string]string{
		`plain "text" \ 审计`:  `plain "text" \ 审计`,
		"a\x1b[2Jb":          `a\x1b[2Jb`,
		"a\tb\r\nc\x00":      `a\tb\r\nc\x00`,
		"\u009b31m\u202eabc": `\u009b31m\u202eabc`,
		"bad\xffbyte":        `bad\xffbyte`,
	} {
		if got := Line(in); got != want {
			t.Errorf("Line(%q) = %q, want %q", in, got, want)
		}
	}
}
