package match

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
	"unique"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
	"kubeaudits.io/kube-audits/pkg/query"
)

// A term is compiled by the function for its type: a truth, a text (JSON included), a number or a list of texts.

// stepCost is that of one operation on short values. Longer ones add to it by the byte.
const stepCost = 10 * time.Nanosecond

func searchCost(text string) time.Duration { return stepCost + time.Duration(len(text)/4) }
func parseCost(json string) time.Duration  { return stepCost + time.Duration(2*len(json)) }

func truthTerm(t *query.Term) Test {
	switch t.Op {
	case query.OpConstant:
		return constant(t.Value.(bool))
	case query.OpAnd:
		return All(compileEach(t.Args, func(arg *query.Term) query.Condition { return arg })...)
	case query.OpOr:
		return anyOf(compileEach(t.Args, truthTerm))
	case query.OpNot:
		return compile(query.Not{Condition: t.Args[0]})
	case query.OpExists:
		return shared(t, exists(listTerm(t.Args[0]), t.Value.(int), truthTerm(t.Args[1])))
	case query.OpEqual, query.OpLess, query.OpLessOrEqual:
		if isNumber(t.Args[0]) {
			return compare(t.Op, numberTerm(t.Args[0]), numberTerm(t.Args[1]))
		}
		return compare(t.Op, textTerm(t.Args[0]), textTerm(t.Args[1]))
	case query.OpStartsWith, query.OpEndsWith:
		text, part, has := textTerm(t.Args[0]), textTerm(t.Args[1]), strings.HasPrefix
		if t.Op == query.OpEndsWith {
			has = strings.HasSuffix
		}
		return func(s *Subject) bool { return s.spend(stepCost) && has(text(s), part(s)) }
	case query.OpContains:
		part := textTerm(t.Args[1])
		return ofText(t, searchCost, func(s *Subject, text string) bool { return strings.Contains(text, part(s)) })
	case query.OpMatches:
		return ofText(t, searchCost, compilePattern(t.Args[1].Value.(string)).matches)
	case query.OpIsNumber:
		json := textTerm(t.Args[0])
		return func(s *Subject) bool { return startsNumber(json(s)) }
	case query.OpHasStageTime:
		return func(s *Subject) bool { return s.StageTime != 0 }
	}
	panic(fmt.Sprintf("operation %d gives no truth", t.Op))
}

func textTerm(t *query.Term) func(*Subject) string {
	switch t.Op {
	case query.OpConstant:
		return constant(t.Value.(string))
	case query.OpColumn:
		return textColumn(t.Value.(string))
	case query.OpItem:
		depth := t.Value.(int)
		return func(s *Subject) string { return s.items[depth] }
	case query.OpReadable:
		return textTerm(t.Args[0])
	case query.OpOrElse:
		first, second := textTerm(t.Args[0]), textTerm(t.Args[1])
		return func(s *Subject) string { return cmp.Or(first(s), second(s)) }
	case query.OpAt:
		list, position := listTerm(t.Args[0]), int(t.Args[1].Value.(int64))
		return func(s *Subject) string {
			if items := list(s); position <= len(items) {
				return items[position-1]
			}
			return ""
		}
	case query.OpMember:
		path := compileEach(t.Args[1:], func(key *query.Term) string { return key.Value.(string) })
		return ofText(t, parseCost, func(_ *Subject, json string) string { return unescaped(jsonscan.Get(json, path...)) })
	case query.OpText:
		return ofText(t, searchCost, func(_ *Subject, json string) string { return jsonscan.Text(json) })
	}
	panic(fmt.Sprintf("operation %d gives no text", t.Op))
}

func isNumber(t *query.Term) bool {
	switch t.Op {
	case query.OpConstant:
		_, isText := t.Value.(string)
		return !isText
	case query.OpColumn:
		return numberColumns[t.Value.(string)] != nil
	}
	return slices.Contains([]query.Op{query.OpCodePoints, query.OpLength, query.OpSize, query.OpNumber, query.OpStageTime}, t.Op)
}

func numberTerm(t *query.Term) func(*Subject) float64 {
	switch t.Op {
	case query.OpConstant:
		if n, ok := t.Value.(int64); ok {
			return constant(float64(n))
		}
		return constant(t.Value.(float64))
	case query.OpColumn:
		return column(numberColumns, t.Value.(string))
	case query.OpStageTime:
		return func(s *Subject) float64 { return float64(cmp.Or(s.StageTime, s.Time)) }
	case query.OpLength:
		list := listTerm(t.Args[0])
		return func(s *Subject) float64 { return float64(len(list(s))) }
	case query.OpCodePoints:
		return ofText(t, parseCost, func(_ *Subject, text string) float64 { return float64(utf8.RuneCountInString(text)) })
	case query.OpSize:
		return ofText(t, parseCost, func(s *Subject, json string) float64 {
			return float64(utf8.RuneCountInString(jsonscan.Text(json)) + len(s.parts(json, true)))
		})
	case query.OpNumber:
		return ofText(t, searchCost, func(_ *Subject, json string) (number float64) {
			if startsNumber(json) {
				number, _ = strconv.ParseFloat(json, 64) // Beyond its range, that is an infinity.
			}
			return number
		})
	}
	panic(fmt.Sprintf("operation %d gives no number", t.Op))
}

func listTerm(t *query.Term) func(*Subject) []string {
	switch t.Op {
	case query.OpColumn:
		return listColumn(t.Value.(string))
	case query.OpElements, query.OpItems:
		return ofText(t, parseCost, func(s *Subject, json string) []string { return s.parts(json, t.Op == query.OpItems) })
	}
	panic(fmt.Sprintf("operation %d gives no list", t.Op))
}

func constant[T any](value T) func(*Subject) T {
	return func(*Subject) T { return value }
}

func compare[T cmp.Ordered](op query.Op, a, b func(*Subject) T) Test {
	switch op {
	case query.OpLess:
		return func(s *Subject) bool { return s.spend(stepCost) && a(s) < b(s) }
	case query.OpLessOrEqual:
		return func(s *Subject) bool { return s.spend(stepCost) && a(s) <= b(s) }
	}
	return func(s *Subject) bool { return s.spend(stepCost) && a(s) == b(s) }
}

func exists(list func(*Subject) []string, depth int, test Test) Test {
	return func(s *Subject) bool {
		for _, item := range list(s) {
			s.items = slices.Grow(s.items, max(0, depth+1-len(s.items)))[:max(len(s.items), depth+1)]
			if s.items[depth] = item; !s.spend(stepCost) || test(s) {
				return true
			}
		}
		return false
	}
}

// ofText compiles an operation whose cost depends on the text of its first argument.
func ofText[T any](t *query.Term, cost func(string) time.Duration, operation func(*Subject, string) T) func(*Subject) T {
	argument := textTerm(t.Args[0])
	compute := func(s *Subject) (result T) {
		if text := argument(s); s.spend(cost(text)) {
			result = operation(s, text)
		}
		return result
	}
	if first := t.Args[0]; first.Op == query.OpColumn && !isJSON(first.Value.(string)) {
		return compute // Remembering would cost more.
	}
	return shared(t, compute)
}

func isJSON(column string) bool {
	return strings.HasSuffix(column, "_object") || strings.HasSuffix(column, "_extra") || column == "annotations"
}

// termKey is the same for terms that compute the same, in whichever test.
type termKey = unique.Handle[string]

// shared works a term out once for each subject, unless it depends on the item of a list.
func shared[T any](t *query.Term, compute func(*Subject) T) func(*Subject) T {
	if usesItem(t, nil) {
		return compute
	}
	key := unique.Make(string(appendTerm(nil, t)))
	return func(s *Subject) T {
		if known, ok := s.known[key]; ok {
			return known.(T)
		}
		result := compute(s)
		if s.left >= 0 {
			if s.known == nil {
				s.known = map[termKey]any{}
			}
			s.known[key] = result
		}
		return result
	}
}

// usesItem reports whether a term names the item of an exists() other than those inside it.
func usesItem(t *query.Term, inside []any) bool {
	if t.Op == query.OpExists {
		return usesItem(t.Args[0], inside) || usesItem(t.Args[1], append(slices.Clip(inside), t.Value))
	}
	return t.Op == query.OpItem && !slices.Contains(inside, t.Value) ||
		slices.ContainsFunc(t.Args, func(arg *query.Term) bool { return usesItem(arg, inside) })
}

func appendTerm(out []byte, t *query.Term) []byte {
	out = fmt.Appendf(out, "(%d %#v", t.Op, t.Value)
	for _, arg := range t.Args {
		out = appendTerm(out, arg)
	}
	return append(out, ')')
}
