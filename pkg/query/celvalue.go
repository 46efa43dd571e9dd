package query

import (
	"github.com/google/cel-go/common/types"
)

// kind is a type that a CEL value can have at run time. Integers and doubles are one kind: they
// compare with each other, and filters hold no integer that a double cannot.
type kind int

const (
	kindText kind = iota
	kindNumber
	kindTimestamp
	kindDuration
	kindTrue
	kindFalse
	kindNull
	kindList
	kindMap
)

var orderedKinds = []kind{kindText, kindNumber, kindTimestamp, kindDuration}

// value is a CEL value that depends on the record, as terms.
type value struct {
	// valid holds unless the value is an error.
	valid *Term
	// kinds has, for each kind that the value can have, the term that holds when it does.
	kinds map[kind]*Term
	// content has the value itself for the ordered kinds.
	content map[kind]*Term

	// json is set for a value inside JSON, and itemType is then the type of what it contains.
	json     *Term
	itemType *types.Type
	// texts is set for a list of strings that is a column.
	texts *Term
	// field is set for a text of the field table.
	field *Field
}

func (v value) is(k kind) *Term {
	if v.can(k) {
		return v.kinds[k]
	}
	return never
}

func (v value) can(k kind) bool {
	return v.kinds[k] != nil
}

func (v value) isContainer() *Term {
	return or(v.is(kindList), v.is(kindMap))
}

func scalar(k kind, valid, content *Term) value {
	return value{valid: valid, kinds: map[kind]*Term{k: valid}, content: map[kind]*Term{k: content}}
}

// truth is an error where neither term holds.
func truth(yes, no *Term) value {
	return value{valid: or(yes, no), kinds: map[kind]*Term{kindTrue: yes, kindFalse: no}}
}

// decided is the result of a test that is an error unless valid holds.
func decided(valid, test *Term) value {
	v := truth(and(valid, test), and(valid, not(test)))
	v.valid = valid
	return v
}

func (v value) negated() value {
	return truth(v.is(kindFalse), v.is(kindTrue))
}

func textList(list *Term) value {
	return value{valid: always, kinds: map[kind]*Term{kindList: always}, texts: list}
}

// jsonValue is an error where the JSON is empty.
func jsonValue(json *Term, t *types.Type) value {
	starts := func(first string) *Term { return apply(OpStartsWith, json, constant(first)) }
	v := value{
		valid: not(equalsText(json, "")), json: json, itemType: types.DynType,
		content: map[kind]*Term{kindText: apply(OpText, json), kindNumber: apply(OpNumber, readable(json))},
	}
	switch t.Kind() {
	case types.StringKind:
		v.kinds = map[kind]*Term{kindText: v.valid}
	case types.ListKind:
		v.kinds, v.itemType = map[kind]*Term{kindList: v.valid}, t.Parameters()[0]
	case types.MapKind:
		v.kinds, v.itemType = map[kind]*Term{kindMap: v.valid}, t.Parameters()[1]
	default:
		v.kinds = map[kind]*Term{
			kindText: starts(`"`), kindNumber: apply(OpIsNumber, json), kindList: starts("["), kindMap: starts("{"),
			kindTrue: equalsText(json, "true"), kindFalse: equalsText(json, "false"), kindNull: equalsText(json, "null"),
		}
	}
	return v
}

// optionalJSON is an empty map or null, whichever fits the type, where the JSON is empty.
func optionalJSON(json *Term, t *types.Type) value {
	absent := "null"
	if t.Kind() == types.MapKind {
		absent = "{}"
	}
	v := jsonValue(apply(OpOrElse, json, constant(absent)), t)
	v.valid, v.json = always, json
	if t.Kind() == types.MapKind {
		v.kinds[kindMap] = always
	}
	return v
}

// items returns what a macro goes through, the elements of a list or the keys of a map, and the
// value of one of them.
func (v value) items(depth int) (*Term, value) {
	item := &Term{Op: OpItem, Value: depth, weight: 1}
	switch {
	case v.texts != nil:
		return v.texts, scalar(kindText, always, item)
	case !v.can(kindList):
		return apply(OpItems, readable(v.json)), jsonValue(item, types.StringType)
	}
	return apply(OpItems, readable(v.json)), jsonValue(item, v.itemType)
}

func (v value) at(index int64) value {
	position := constant(index + 1)
	if v.texts != nil {
		return scalar(kindText, apply(OpLessOrEqual, position, apply(OpLength, v.texts)), apply(OpAt, v.texts, position))
	}
	return jsonValue(apply(OpAt, apply(OpElements, readable(v.json)), position), v.itemType)
}

// compared returns when two values are of one ordered kind, and when op then holds between them.
func compared(op Op, a, b value) (alike, holds *Term) {
	alike, holds = never, never
	for _, k := range orderedKinds {
		if a.can(k) && b.can(k) {
			both := and(a.is(k), b.is(k))
			alike, holds = or(alike, both), or(holds, and(both, apply(op, a.content[k], b.content[k])))
		}
	}
	return alike, holds
}

// same holds if both values are valid and equal. At most one of them can be a list or a map.
func same(a, b value) *Term {
	_, holds := compared(OpEqual, a, b)
	for _, k := range []kind{kindTrue, kindFalse, kindNull} {
		holds = or(holds, and(a.is(k), b.is(k)))
	}
	return holds
}
