package record

import (
	"slices"
	"strconv"
)

// Twins are different events with the same usual key. The first to be stored gets that key. Each later one
// gets a number, which flips low bits of the ID and is kept in this annotation.
const annotationTwin = ownPrefix + "twin"

// Family returns what the keys of all twins of a record have in common.
func (k Key) Family() Key {
	return Key{Time: k.Time, ID: k.ID >> 24}
}

// Unstored returns those of the records whose events are not among the stored ones, each once. A record
// whose key another event has is replaced by a copy with a free key.
func (d *Decoder) Unstored(records, stored []*Record) (missing []*Record) {
	twins, taken := map[Key][]*content{}, map[Key]bool{}
	for _, r := range stored {
		usual := r.UsualKey()
		twins[usual], taken[r.Key] = append(twins[usual], d.contentOf(r, usual)), true
	}
	for _, r := range records {
		usual := r.UsualKey()
		c := d.contentOf(r, usual)
		if slices.ContainsFunc(twins[usual], c.sameEvent) {
			continue
		}
		for n := len(twins[usual]); taken[c.record.Key]; n++ {
			twin := *r
			twin.ID, twin.Annotations = usual.ID^uint64(n), annotate(r.Annotations, annotationTwin, strconv.Itoa(n))
			c = d.contentOf(&twin, usual)
		}
		twins[usual], taken[c.record.Key] = append(twins[usual], c), true
		missing = append(missing, c.record)
	}
	return missing
}
