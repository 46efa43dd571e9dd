package store_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"time"
)

// filterDice makes events and expressions from few enough words that they often meet.
type filterDice struct{ *rand.Rand }

var (
	filterWords = []string{"", "a", "ab", "A", "web", "a\nb", "b\n", "中文", "é", "K", "ſ", "a\x00b", `'"\`, "?$1{x:String}", "%_", "true", "1", "😀", "a/b", "\u2028"}
	filterKeys  = []string{"a", "b", "c"}
	// The numbers are valid in both JSON and CEL.
	filterNumbers  = []string{"0", "1", "-1", "2", "1.0", "1.5", "-0.0", "0.1", "1e2", "100", "403", "9007199254740991", "1e300", "5e-324"}
	filterPatterns = []string{
		``, `a`, `^a`, `b$`, `a.b`, `(?s)a.b`, `(?m)^b$`, `(?m)a$`, `(?i)k`, `(?i)S`, `(?i)WEB|中`, `^.$`, `^..$`, `^$`, `\bb`, `a\b`, `\x00`, `[^a]`,
		`^[[:alpha:]]{2,3}$`, `\p{Han}+`, `we?b*`, `(web){0}a`, `\Q?$\E`, `a|`, `\d`, `\W`, `[^\x00-\x{10ffff}]`, `^(a|ab)+?$`, `^\w{2,}$`, `\\`,
	}
	filterStart = time.Now().Add(-time.Hour).Truncate(time.Second).UTC()
)

func (d filterDice) of(choices ...string) string { return choices[d.IntN(len(choices))] }
func (d filterDice) word() string                { return d.of(filterWords...) }
func (d filterDice) instant() time.Time {
	return filterStart.Add(time.Duration(d.IntN(4)) * 500 * time.Microsecond)
}

func (d filterDice) words() []string {
	words := make([]string, d.IntN(4))
	for i := range words {
		words[i] = d.word()
	}
	return words
}

func (d filterDice) json(depth int) any {
	switch n := d.IntN(10); {
	case n < 2*depth:
		object := map[string]any{}
		for range d.IntN(6) {
			object[d.of("a", "b", "c", "a", "b", d.word())] = d.json(depth - 1)
		}
		return object
	case n < 3*depth:
		list := make([]any, d.IntN(4))
		for i := range list {
			list[i] = d.json(depth - 1)
		}
		return list
	case n%2 == 0:
		return d.word()
	}
	number := d.of(filterNumbers...)
	return json.RawMessage(d.of("true", "false", "null", number, number, d.of(number, "9007199254740993", "18446744073709551615", "100000000000000000000")))
}

func (d filterDice) event(id int) map[string]any {
	user := func() map[string]any {
		return map[string]any{"username": d.word(), "uid": d.word(), "groups": d.words(), "extra": map[string]any{d.of(filterKeys...): d.words()}}
	}
	event := map[string]any{
		"auditID": strconv.Itoa(id), "verb": d.word(), "requestURI": "/" + d.word(), "user": user(), "level": "RequestResponse",
		"stage": "ResponseComplete", "requestReceivedTimestamp": d.instant().Format(time.RFC3339Nano),
	}
	optional := []struct {
		name  string
		value any
	}{
		{"stageTimestamp", d.instant().Add(2 * time.Millisecond).Format(time.RFC3339Nano)},
		{"impersonatedUser", user()}, {"sourceIPs", d.words()}, {"userAgent", d.word()},
		{"objectRef", map[string]any{"resource": d.word(), "namespace": d.word(), "name": d.word(), "uid": d.word()}},
		{"responseStatus", map[string]any{"code": []int{0, 100, 403}[d.IntN(3)], "message": d.word()}},
		{"annotations", map[string]any{d.of(filterKeys...): d.word(), d.word(): d.word()}},
		{"requestObject", d.json(3)}, {"responseObject", d.json(2)},
	}
	for _, field := range optional {
		if d.IntN(6) > 0 {
			event[field.name] = field.value
		}
	}
	return event
}

// path returns a value of any type. In a macro, item is its variable.
func (d filterDice) path(item string) string {
	path, steps := item, d.IntN(2)
	if item == "" {
		path, steps = d.of("requestObject", "requestObject", "responseObject"), []int{0, 1, 1, 1, 2, 2, 3}[d.IntN(7)]
	}
	for range steps {
		key := d.of(filterKeys...)
		path += d.of("."+key, "."+key, "."+key, "."+key, `["`+key+`"]`, "["+strconv.Quote(d.word())+"]", "[0]", "[1]")
	}
	return path
}

func (d filterDice) text() string {
	return d.of("verb", "user.username", "user.uid", "impersonatedUser.username", "objectRef.resource", "objectRef.namespace", "objectRef.name",
		"objectRef.uid", "userAgent", "requestURI", "responseStatus.message", "annotations.a", `annotations[""]`, "user.groups[0]", "sourceIPs[1]",
		"user.extra.a[0]", `impersonatedUser.extra["b"][1]`)
}

func (d filterDice) constant() string {
	return d.of(strconv.Quote(d.word()), strconv.Quote(d.word()), d.of(filterNumbers...), d.of("true", "false", "null"))
}

func (d filterDice) operator() string { return d.of(" == ", " != ", " < ", " <= ", " > ", " >= ") }

func (d filterDice) textTest(subject, other string) string {
	word := strconv.Quote(d.word())
	other = d.of(word, word, other)
	return d.of(subject+d.operator()+other, subject+"."+d.of("startsWith", "endsWith", "contains")+"("+other+")", word+".contains("+subject+")",
		subject+".matches("+strconv.Quote(d.of(filterPatterns...))+")", subject+" in ["+word+", "+other+"]", "size("+subject+")"+d.operator()+"2")
}

func (d filterDice) bodyTest(item string) string {
	path := d.path(item)
	return d.of(path, path+d.of(" == ", " != ")+d.constant(), path+d.operator()+d.of(filterNumbers...), "has("+path+"."+d.of(filterKeys...)+")",
		d.textTest(path, `"a"`), path+" in ["+d.constant()+", "+d.constant()+"]", path+" in []", d.constant()+" in "+path)
}

func (d filterDice) recordTest() string {
	texts := d.of("user.groups", "sourceIPs", "impersonatedUser.groups", "annotations", "user.extra", "user.extra.a")
	return d.of(d.textTest(d.text(), d.text()), d.textTest(d.text(), d.path("")), strconv.Quote(d.word())+" in "+texts,
		texts+d.of(".exists", ".all")+"(s, "+d.textTest("s", "s")+")", "size("+texts+")"+d.operator()+"1",
		d.of("has(annotations.a)", "has(user.extra.b)", `result == "failure"`, "true", "false"),
		"responseStatus.code"+d.of(d.operator()+d.of("0", "100", "403"), " < 100.5", " == "+d.path("")),
		d.of("requestReceivedTimestamp", "stageTimestamp", d.path(""))+d.operator()+`timestamp("`+d.instant().Format(time.RFC3339Nano)+`")`,
		"duration"+d.operator()+`duration("`+d.of("2ms", "1500us", "-1s")+`")`)
}

func (d filterDice) expression(depth int, item string) string {
	sub := func() string { return "(" + d.expression(depth-1, item) + ")" }
	switch n := d.IntN(10); {
	case depth == 0 || n < 2:
		if item == "" && d.IntN(2) == 0 {
			return d.recordTest()
		}
		return d.bodyTest(item)
	case n < 4:
		return "!" + sub()
	case n < 7:
		return sub() + d.of(" && ", " || ", " || ") + sub()
	case n < 8:
		return "(" + sub() + " || false)" + d.of(" == ", " != ") + "(" + sub() + " && true)"
	}
	variable := d.of("x", "y", "user")
	return fmt.Sprintf("%s.%s(%s, %s)", d.path(item), d.of("exists", "all"), variable, d.expression(depth-1, variable))
}

func (d filterDice) events(n int) []byte {
	var lines strings.Builder
	for id := range n {
		_ = json.NewEncoder(&lines).Encode(d.event(id)) // Nothing in an event can fail to encode.
	}
	return []byte(lines.String())
}
