package query

import (
	"errors"
	"fmt"
	"regexp/syntax"
	"strings"
	"unicode"
)

// maxPatternCost counts ranges of characters, with repetitions written out. It is far below what RE2
// refuses to compile, which would fail the query.
const maxPatternCost = 5000

// explicitPattern rewrites a regular expression of Go so that it means the same to ClickHouse, whose
// "." matches a line feed, whose Unicode tables can be of another version, and which searches first
// for substrings that it picks from a pattern with a simpler parser. The result has only classes of
// numbered characters, so none of that comes into play.
func explicitPattern(pattern string) (string, error) {
	tree, err := syntax.Parse(pattern, syntax.Perl)
	if err != nil {
		return "", err
	}
	if patternCost(tree) > maxPatternCost {
		return "", errors.New("the regular expression is too large; use fewer repetitions or smaller classes")
	}
	var w patternWriter
	w.group(tree)
	return w.String(), w.err
}

func patternCost(re *syntax.Regexp) int {
	cost := 1 + len(re.Rune)/2
	for _, sub := range re.Sub {
		cost += patternCost(sub)
	}
	if re.Op == syntax.OpRepeat {
		cost *= max(1, re.Min, re.Max)
	}
	return min(cost, maxPatternCost+1)
}

type patternWriter struct {
	strings.Builder
	err error
}

// fixedPatterns has what each operator writes after its operand, if it has one. Greed is left out,
// because it does not change whether there is a match.
var fixedPatterns = map[syntax.Op]string{
	syntax.OpAnyChar: `[\x{0000}-\x{10ffff}]`, syntax.OpAnyCharNotNL: `[^\x{000a}]`,
	syntax.OpBeginLine: `(?m:^)`, syntax.OpEndLine: `(?m:$)`, syntax.OpBeginText: `\A`, syntax.OpEndText: `\z`,
	syntax.OpWordBoundary: `\b`, syntax.OpStar: "*", syntax.OpPlus: "+", syntax.OpQuest: "?",
}

func (w *patternWriter) group(re *syntax.Regexp) {
	w.WriteString("(?:")
	for i, sub := range re.Sub {
		if i > 0 && re.Op == syntax.OpAlternate {
			w.WriteByte('|')
		}
		w.group(sub)
	}
	switch re.Op {
	case syntax.OpLiteral:
		for _, r := range re.Rune {
			w.character(r, re.Flags&syntax.FoldCase != 0)
		}
	case syntax.OpCharClass, syntax.OpNoMatch:
		w.class(re.Rune)
	case syntax.OpRepeat:
		fmt.Fprintf(w, "{%d,", re.Min)
		if re.Max >= 0 {
			fmt.Fprint(w, re.Max)
		}
		w.WriteByte('}')
	case syntax.OpNoWordBoundary:
		// RE2 finds one between the bytes of a character, and Go does not.
		w.err = errors.New(`\B is not supported in regular expressions`)
	default:
		w.WriteString(fixedPatterns[re.Op])
	}
	w.WriteByte(')')
}

func (w *patternWriter) character(r rune, anyCase bool) {
	ranges := []rune{r, r}
	for other := unicode.SimpleFold(r); anyCase && other != r; other = unicode.SimpleFold(other) {
		ranges = append(ranges, other, other)
	}
	w.class(ranges)
}

// class takes the first and last character of each range.
func (w *patternWriter) class(ranges []rune) {
	w.WriteByte('[')
	if len(ranges) == 0 {
		w.WriteByte('^')
		ranges = []rune{0, unicode.MaxRune}
	}
	for i := 0; i < len(ranges); i += 2 {
		fmt.Fprintf(w, `\x{%04x}`, ranges[i])
		if ranges[i+1] != ranges[i] {
			fmt.Fprintf(w, `-\x{%04x}`, ranges[i+1])
		}
	}
	w.WriteByte(']')
}
