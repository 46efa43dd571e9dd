package store

import (
	"fmt"
	"hash/crc32"
	"strings"
	"time"

	"kubeaudits.io/kube-audits/pkg/query"
)

// Rows are sorted by two numbers, which are much cheaper to sort, merge and search than strings.
//
// The slot is a tier of records and a stretch of time. A search by time reads whole slots, and a search for
// an object looks into each, so the fewer records a tier has, the longer its stretches are.
//
// Within a slot comes the place: hashes of the resource, the namespace and the name, in that order. An object's
// records lie side by side, where they compress well.

type tier struct {
	firstSlot int64
	stretch   time.Duration
}

var (
	routineTier = tier{0, time.Hour}
	otherTier   = tier{1 << 24, 4 * time.Hour}
	// notableTier has what people look for most, and what is rarest: their own requests, and failures.
	notableTier = tier{2 << 24, 24 * time.Hour}
	tiers       = []tier{routineTier, otherTier, notableTier}
)

func (t tier) slot(micros int64) int64 {
	return t.firstSlot + min(micros/t.stretch.Microseconds(), 1<<24-1)
}

func (t tier) sql() string {
	return fmt.Sprintf("%d + intDiv(time_us, %d)", t.firstSlot, t.stretch.Microseconds())
}

// slotSQL needs the SQL of whether a row is routine.
func slotSQL(routine string) string {
	return fmt.Sprintf("toUInt32(multiIf(NOT %s OR outcome = 'failure', %s, %s, %s, %s))",
		flagSQL(flagSystem), notableTier.sql(), routine, routineTier.sql(), otherTier.sql())
}

// slotsBetween is a hint for the index, which cannot tell the slots from the times. Over many days, looking
// them up costs more than it saves: the partitions leave out all but two.
func slotsBetween(since, until int64) []string {
	if since <= 0 || until != query.Forever && until-since > 2*dayMicros {
		return nil
	}
	return []string{"indexHint" + or(mapSQL(tiers, func(t tier) string {
		return fmt.Sprintf("slot BETWEEN %d AND %d", t.slot(since), t.slot(until))
	})...)}
}

// slotsAt is the same for single times.
func slotsAt(times []int64) string {
	var slots []int64
	for _, t := range tiers {
		for _, at := range times {
			slots = append(slots, t.slot(at))
		}
	}
	return "indexHint(" + inSQL("slot", slots) + ")"
}

// placePart is the bits that one of its three parts has in a place.
type placePart struct {
	bits, shift int
}

var (
	resourcePart  = placePart{bits: 9, shift: 23}
	namespacePart = placePart{bits: 10, shift: 13}
	namePart      = placePart{bits: 13}
)

func (p placePart) of(text string) uint32 {
	return crc32.ChecksumIEEE([]byte(text)) & (1<<p.bits - 1) << p.shift
}

func (p placePart) sql(column string) string {
	return fmt.Sprintf("bitAnd(CRC32(%s), %d) * %d", column, 1<<p.bits-1, 1<<p.shift)
}

// An OpenShift token is its object's name, and is masked or not as the flags were. That name is left out of
// the place, which has to be the same for all copies of a record.
const namedByToken = "tokens"

var placeSQL = fmt.Sprintf("toUInt32(%s + %s + if(endsWith(resource, '%s'), 0, %s))",
	resourcePart.sql("resource"), namespacePart.sql("namespace"), namedByToken, namePart.sql("object_name"))

func placeOf(resource, namespace, name string) uint32 {
	if strings.HasSuffix(resource, namedByToken) {
		return resourcePart.of(resource) + namespacePart.of(namespace)
	}
	return resourcePart.of(resource) + namespacePart.of(namespace) + namePart.of(name)
}

// placeHint returns a term that the records of a query satisfy anyway, and that spares ClickHouse most others.
func placeHint(q *query.Query) []string {
	const mostResources = 20
	values := map[string][]string{}
	for _, condition := range q.Where {
		if c, ok := condition.(query.Equal); ok && !c.IgnoreCase {
			values[c.Field.Column] = c.Values
		}
	}
	resources, namespaces, names := values["resource"], values["namespace"], values["object_name"]
	if len(resources) == 0 || len(resources) > mostResources {
		if len(names) != 1 {
			return nil
		}
		return []string{fmt.Sprintf("bitAnd(place, %d) IN (0, %d)", 1<<namePart.bits-1, namePart.of(names[0]))}
	}
	return []string{or(mapSQL(resources, func(resource string) string {
		first, free := resourcePart.of(resource), resourcePart.shift
		if len(namespaces) == 1 {
			if len(names) == 1 {
				return fmt.Sprint("place = ", placeOf(resource, namespaces[0], names[0]))
			}
			first, free = first+namespacePart.of(namespaces[0]), namespacePart.shift
		}
		return fmt.Sprintf("place BETWEEN %d AND %d", first, first+(1<<free-1))
	})...)}
}
