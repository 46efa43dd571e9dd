package record

import (
	"cmp"
	"strconv"
	"strings"
)

const (
	nameBase   = 32
	timeDigits = 11
	idDigits   = 13
)

// Key identifies a record. Keys sort as their names do.
type Key struct {
	// Time is when the request was received, in Unix microseconds.
	Time int64 `json:"time"`
	// ID is a hash of the part of the event that is never masked.
	ID uint64 `json:"id"`
}

// Name returns the metadata.name of the record. It holds the whole key, so that a fetch by name
// reads only a few rows.
func (k Key) Name() string {
	return pad(strconv.FormatInt(k.Time, nameBase), timeDigits) + "-" + pad(strconv.FormatUint(k.ID, nameBase), idDigits)
}

// ParseName is the inverse of Name. It reports false for a string that no record can be named.
func ParseName(name string) (Key, bool) {
	timePart, idPart, _ := strings.Cut(name, "-")
	micros, timeErr := strconv.ParseInt(timePart, nameBase, 64)
	id, idErr := strconv.ParseUint(idPart, nameBase, 64)
	key := Key{Time: micros, ID: id}
	if timeErr != nil || idErr != nil || key.Name() != name {
		return Key{}, false
	}
	return key, true
}

// Compare orders keys from oldest to newest, ties broken by name.
func (k Key) Compare(other Key) int {
	return cmp.Or(cmp.Compare(k.Time, other.Time), cmp.Compare(k.ID, other.ID))
}

func pad(digits string, width int) string {
	return strings.Repeat("0", max(0, width-len(digits))) + digits
}
