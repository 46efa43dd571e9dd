package query

// Op is what a Term computes. Every one has a result for any arguments, so a Term never fails:
// CEL's errors are worked into the terms by the compiler.
type Op int

// The operations of terms. JSON is passed around as text, which is empty where there is no value.
const (
	OpConstant Op = iota // Value, a bool, string, int64 or float64.
	OpColumn             // The column named by Value.
	OpItem               // The item of the enclosing OpExists with the same Value.

	OpAnd
	OpOr
	OpNot
	OpExists // Whether Args[1] holds for an item of the list Args[0]. Value is the depth of nesting.

	OpEqual
	OpLess
	OpLessOrEqual
	OpStartsWith
	OpEndsWith
	OpContains
	OpMatches // Args[1] is a constant in the syntax of RE2, which depends on no flag.

	OpCodePoints // The length of a text.
	OpLength     // The length of a list.
	OpAt         // The item of a list, counted from 1, or the empty text.

	OpReadable // The same JSON, in a form that the operations below can read whatever numbers it has.
	OpMember   // The JSON under the keys Args[1:] of the JSON Args[0].
	OpOrElse   // Args[0], or Args[1] if that is empty.
	OpElements // The list of the elements of a JSON array. Empty for other JSON.
	OpItems    // As OpElements, but for a JSON object the list of its keys, as JSON.
	OpText     // The text of a JSON string. Empty for other JSON.
	OpSize     // The code points, elements or members of a JSON string, array or object.
	OpIsNumber // Whether the JSON is a number.
	OpNumber   // The float64 of a JSON number.

	OpStageTime    // In Unix microseconds.
	OpHasStageTime // Whether the event had one.
)

// Term is a computation over one record. The Term of a CEL filter is a Condition.
type Term struct {
	Op    Op
	Args  []*Term
	Value any
	// weight is about the number of nodes with shared terms written out, and stops growing past maxWeight.
	weight int
}

func (*Term) condition() {}

var always, never = constant(true), constant(false)

func constant(value any) *Term {
	const bytesPerNode = 16
	text, _ := value.(string)
	return &Term{Op: OpConstant, Value: value, weight: 1 + len(text)/bytesPerNode}
}

func column(name string) *Term {
	return &Term{Op: OpColumn, Value: name, weight: 1}
}

func readable(json *Term) *Term {
	if json.Op == OpReadable {
		return json
	}
	t := apply(OpReadable, json)
	t.weight += 8
	return t
}

func apply(op Op, args ...*Term) *Term {
	t := &Term{Op: op, Args: args, weight: 1}
	for _, arg := range args {
		t.weight = min(t.weight+arg.weight, maxWeight+1)
	}
	return t
}

func and(terms ...*Term) *Term { return junction(OpAnd, always, never, terms) }
func or(terms ...*Term) *Term  { return junction(OpOr, never, always, terms) }

// junction folds constants, which is what removes the cases that a value's type rules out.
func junction(op Op, neutral, decisive *Term, terms []*Term) *Term {
	var args []*Term
	for _, t := range terms {
		switch {
		case t == decisive:
			return decisive
		case t.Op == op:
			args = append(args, t.Args...)
		case t != neutral:
			args = append(args, t)
		}
		if len(args) > maxWeight {
			break // It is too heavy to be used.
		}
	}
	switch len(args) {
	case 0:
		return neutral
	case 1:
		return args[0]
	}
	return apply(op, args...)
}

func not(t *Term) *Term {
	switch {
	case t == always:
		return never
	case t == never:
		return always
	case t.Op == OpNot:
		return t.Args[0]
	}
	return apply(OpNot, t)
}

func equalsText(t *Term, text string) *Term {
	return apply(OpEqual, t, constant(text))
}

// member extends a path rather than nesting it, so that the body is parsed once.
func member(json *Term, key string) *Term {
	args := []*Term{json}
	switch json.Op {
	case OpMember:
		args = append([]*Term{}, json.Args...)
	case OpItem, OpAt:
		args[0] = readable(json)
	}
	return apply(OpMember, append(args, constant(key))...)
}

func exists(list *Term, depth int, test *Term) *Term {
	switch test {
	case never:
		return never
	case always:
		return apply(OpLess, constant(int64(0)), apply(OpLength, list))
	}
	t := apply(OpExists, list, test)
	t.Value = depth
	return t
}
