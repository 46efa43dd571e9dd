package sqlgen

import (
	"fmt"
	"hash/crc32"
	"strings"
	"time"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/schema"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqltext"
	"kubeaudits.io/kube-audits/pkg/query"
)

// Rows are sorted by two numbers, which are much cheaper to sort, merge and search than strings.
//
// The time bucket (column "slot") is a tier of records and a stretch of time. A search by time reads whole buckets, and a search for
// an object looks into each, so the fewer records a tier has, the longer its stretches are.
//
// Within a bucket comes the object hash (column "place"), of the resource, the namespace and the name, in that order.
// An object's records lie side by side, where they compress well. schema/2.sql defines both.

type tier struct {
	firstBucket int64
	stretch     time.Duration
}

var (
	routineTier = tier{0, time.Hour}
	otherTier   = tier{1 << 24, 4 * time.Hour}
	// notableTier has what people look for most, and what is rarest: their own requests, and failures.
	notableTier = tier{2 << 24, 24 * time.Hour}
	tiers       = []tier{routineTier, otherTier, notableTier}
)

func (t tier) bucket(micros int64) int64 {
	return t.firstBucket + min(micros/t.stretch.Microseconds(), 1<<24-1)
}

// bucketsBetween is a hint for the index, which cannot tell the buckets from the times. Over many days, looking
// them up costs more than it saves: the partitions leave out all but two.
func bucketsBetween(since, until int64) []string {
	if since <= 0 || until != query.Forever && until-since > 2*schema.Day {
		return nil
	}
	return []string{"indexHint" + sqltext.Or(sqltext.Map(tiers, func(t tier) string {
		return fmt.Sprintf("slot BETWEEN %d AND %d", t.bucket(since), t.bucket(until))
	})...)}
}

// BucketsAt is the same for single times.
func BucketsAt(times []int64) string {
	var buckets []int64
	for _, t := range tiers {
		for _, at := range times {
			buckets = append(buckets, t.bucket(at))
		}
	}
	return "indexHint(" + sqltext.In("slot", buckets) + ")"
}

// Location is a row's primary key.
type Location struct {
	Bucket, Hash uint32
}

// At is a hint that leaves only the rows near some locations.
func At(locations []Location) string {
	pairs := sqltext.Map(locations, func(l Location) string { return fmt.Sprintf("(%d,%d)", l.Bucket, l.Hash) })
	return "indexHint((slot, place) IN (" + strings.Join(distinct(pairs), ",") + "))"
}

// hashPart is the bits that one of its three parts has in an object hash.
type hashPart struct {
	bits, shift int
}

var (
	resourcePart  = hashPart{bits: 9, shift: 23}
	namespacePart = hashPart{bits: 10, shift: 13}
	namePart      = hashPart{bits: 13}
)

func (p hashPart) of(text string) uint32 {
	return crc32.ChecksumIEEE([]byte(text)) & (1<<p.bits - 1) << p.shift
}

// An OpenShift token is its object's name, and is masked or not as the flags were. That name is left out of
// the hash, which has to be the same for all copies of a record.
const namedByToken = "tokens"

// ObjectHash returns the column "place" of an object's records.
func ObjectHash(resource, namespace, name string) uint32 {
	if strings.HasSuffix(resource, namedByToken) {
		return resourcePart.of(resource) + namespacePart.of(namespace)
	}
	return resourcePart.of(resource) + namespacePart.of(namespace) + namePart.of(name)
}

// hashHint returns a term that the records of a query satisfy anyway, and that spares ClickHouse most others.
func hashHint(q *query.Query) []string {
	const mostResources, mostNames = 20, 2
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
	return []string{sqltext.Or(sqltext.Map(resources, func(resource string) string {
		first, free := resourcePart.of(resource), resourcePart.shift
		if len(namespaces) == 1 {
			if len(names) > 0 && len(names) <= mostNames {
				return sqltext.Or(sqltext.Map(names, func(name string) string { return fmt.Sprint("place = ", ObjectHash(resource, namespaces[0], name)) })...)
			}
			first, free = first+namespacePart.of(namespaces[0]), namespacePart.shift
		}
		return fmt.Sprintf("place BETWEEN %d AND %d", first, first+(1<<free-1))
	})...)}
}
