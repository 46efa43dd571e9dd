package sqlgen

import (
	"cmp"
	"fmt"
	"math"
	"strings"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/row"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqltext"
	"kubeaudits.io/kube-audits/pkg/query"
)

// termFormats has the SQL of the operations with a fixed number of arguments. None can throw or give NULL.
var termFormats = map[query.Op]string{
	query.OpNot:         "not(%s)",
	query.OpEqual:       "equals(%s, %s)",
	query.OpLess:        "less(%s, %s)",
	query.OpLessOrEqual: "lessOrEquals(%s, %s)",
	query.OpStartsWith:  "startsWith(%s, %s)",
	query.OpEndsWith:    "endsWith(%s, %s)",
	query.OpContains:    "notEquals(position(%s, %s), 0)",
	query.OpMatches:     "match(%s, %s)",
	query.OpCodePoints:  "lengthUTF8(%s)",
	query.OpLength:      "length(%s)",
	query.OpAt:          "arrayElement(%s, %s)",
	query.OpOrElse:      "if(empty(%[1]s), %[2]s, %[1]s)",
	query.OpElements:    "JSONExtractArrayRaw(%s)",
	query.OpItems:       "arrayConcat(JSONExtractArrayRaw(%[1]s), arrayMap(k -> toJSONString(k), JSONExtractKeys(%[1]s)))",
	query.OpText:        `if(startsWith(%[1]s, '"'), JSONExtractString(%[1]s), '')`,
	query.OpSize:        `if(startsWith(%[1]s, '"'), lengthUTF8(JSONExtractString(%[1]s)), JSONLength(%[1]s))`,
	query.OpIsNumber:    "match(%s, '^[-0-9]')",
	query.OpNumber:      "JSONExtractFloat(%s)",
}

func termSQL(t *query.Term) string {
	args := sqltext.Map(t.Args, termSQL)
	switch t.Op {
	case query.OpConstant:
		return constantSQL(t.Value)
	case query.OpColumn:
		return row.ColumnSQL(t.Value.(string))
	case query.OpReadable:
		if t.Args[0].Op == query.OpColumn {
			return readableSQL(args[0])
		}
		// The lambda names the argument, which would else be written three times at each level.
		return "arrayMap(j -> " + readableSQL("j") + ", [" + args[0] + "])[1]"
	case query.OpItem:
		return fmt.Sprint("item", t.Value)
	case query.OpAnd:
		return sqltext.And(args...)
	case query.OpOr:
		return cmp.Or(oneOfSQL(t.Args), sqltext.Or(args...))
	case query.OpExists:
		return fmt.Sprintf("arrayExists(item%d -> %s, %s)", t.Value, args[1], args[0])
	case query.OpMember:
		return "JSONExtractRaw(" + strings.Join(args, ", ") + ")"
	case query.OpStageTime:
		return "plus(time_us, duration_us)"
	case query.OpHasStageTime:
		return fmt.Sprintf("notEquals(bitAnd(flags, %d), 0)", row.FlagStageTime)
	}
	operands := make([]any, len(args))
	for i, arg := range args {
		operands[i] = arg
	}
	return fmt.Sprintf(termFormats[t.Op], operands...)
}

// oneOfSQL returns "" unless the terms compare one column with texts. ClickHouse takes about as long to
// analyse the whole list as one comparison.
func oneOfSQL(alternatives []*query.Term) string {
	var texts []string
	for _, t := range alternatives {
		if t.Op != query.OpEqual || t.Args[0].Op != query.OpColumn || t.Args[0].Value != alternatives[0].Args[0].Value {
			return ""
		}
		text, ok := t.Args[1].Value.(string)
		if !ok || t.Args[1].Op != query.OpConstant {
			return ""
		}
		texts = append(texts, sqltext.Quote(text))
	}
	return "in(" + termSQL(alternatives[0].Args[0]) + ", (" + strings.Join(texts, ", ") + "))"
}

// readableSQL mends the one kind of valid JSON that ClickHouse cannot read: to it, an integer beyond
// 64 bits spoils the whole document, which would let a client hide a request from every filter.
// Such integers become the doubles that they are to CEL.
func readableSQL(json string) string {
	const tokens, longInteger = `"(?:[^"\\]|\\.)*"|[-+.0-9eE]+|[^"0-9-]+`, `^-?[0-9]{19,}$`
	return fmt.Sprintf("if(isValidJSON(%[1]s), %[1]s, arrayStringConcat(arrayMap(t -> if(match(t, %[2]s), concat(t, '.0'), t), extractAll(%[1]s, %[3]s))))",
		json, sqltext.Quote(longInteger), sqltext.Quote(tokens))
}

func constantSQL(value any) string {
	switch v := value.(type) {
	case string:
		return sqltext.Quote(v)
	case int64:
		return fmt.Sprint(v)
	case float64:
		// By its bits, so that no digit depends on ClickHouse's parser.
		return fmt.Sprintf("reinterpretAsFloat64(toUInt64(%d))", math.Float64bits(v))
	case bool:
		if v {
			return sqltext.And()
		}
		return sqltext.Or()
	}
	panic(fmt.Sprintf("no SQL for a constant of type %T", value))
}
