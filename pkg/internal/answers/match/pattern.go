package match

import (
	"regexp"
	"regexp/syntax"
	"strings"
	"time"
)

// patternByteCost is what Go's regular expressions take for a byte of text.
const patternByteCost = 40 * time.Nanosecond

// pattern is a regular expression, with a text that all its matches hold. That is far quicker to look for.
type pattern struct {
	expression *regexp.Regexp
	needed     string
}

// compilePattern takes an expression that the compiler of filters has checked.
func compilePattern(text string) pattern {
	p := pattern{expression: regexp.MustCompile(text)}
	tree, _ := syntax.Parse(text, syntax.Perl) // It has just been compiled.
	if tree.Op == syntax.OpConcat {
		for _, part := range tree.Sub {
			if part.Op == syntax.OpLiteral && part.Flags&syntax.FoldCase == 0 && len(string(part.Rune)) > len(p.needed) {
				p.needed = string(part.Rune)
			}
		}
	}
	return p
}

func (p pattern) matches(s *Subject, text string) bool {
	return strings.Contains(text, p.needed) && s.spend(time.Duration(len(text))*patternByteCost) && p.expression.MatchString(text)
}
