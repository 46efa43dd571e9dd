// Package archive defines the format of the sealed archive, which docs/archive-format.md describes for auditors. It is
// a stored format: every later release has to verify and restore what this one wrote.
//
// The package sealer writes an archive, and verify reads one.
package archive

import (
	"fmt"
	"regexp"
	"strconv"
	"time"
)

const (
	// FormatName is the file that marks a place as an archive, and FormatText its content.
	FormatName = "FORMAT"
	FormatText = "kube-audits archive v1\n"

	// SealsFolder holds the seals.
	SealsFolder = "seals/"

	day = 24 * time.Hour
)

// Class says how long a record is kept.
type Class int

// The classes of records.
const (
	Other Class = iota
	Routine
)

// Classes are all of them.
var Classes = []Class{Other, Routine}

// Folder holds the files of the class.
func (c Class) Folder() string {
	return [...]string{"records/other/", "records/routine/"}[c]
}

// Cutoffs has, for each class, a time in Unix microseconds before which its records may be gone.
type Cutoffs [2]int64

// Cover reports whether a record of that class and time may be gone.
func (c Cutoffs) Cover(class Class, micros int64) bool { return micros < c[class] }

// Max returns the later of each.
func (c Cutoffs) Max(other Cutoffs) Cutoffs {
	return Cutoffs{max(c[Other], other[Other]), max(c[Routine], other[Routine])}
}

// StartOfDay rounds a time in Unix microseconds down to its day in UTC.
func StartOfDay(micros int64) int64 { return micros - micros%day.Microseconds() }

// SealName returns the file of a seal.
func SealName(number int64) string {
	return fmt.Sprintf("%s%06d/%010d.seal", SealsFolder, number/10_000, number)
}

var (
	sealName = regexp.MustCompile(`^seals/\d{6}/(\d{10})\.seal$`)
	fileName = regexp.MustCompile(`^records/(other|routine)/(\d{4}-\d\d-\d\d)/(\d{10})-[0-9a-f]{16}\.jsonl\.zst$`)
)

// SealNumber is the inverse of SealName.
func SealNumber(name string) (int64, bool) {
	match := sealName.FindStringSubmatch(name)
	if match == nil {
		return 0, false
	}
	number, _ := strconv.ParseInt(match[1], 10, 64) // It has ten digits.
	return number, number > 0 && SealName(number) == name
}

// Place is what the name of a file of records says.
type Place struct {
	Class Class
	// Day is the start of its records' day, in Unix microseconds.
	Day int64
	// Seal is the number of the seal that it was written for.
	Seal int64
}

// End returns the start of the next day.
func (p Place) End() int64 { return p.Day + day.Microseconds() }

func (p Place) name(random []byte) string {
	return fmt.Sprintf("%s%s/%010d-%x.jsonl.zst", p.Class.Folder(), time.UnixMicro(p.Day).UTC().Format(time.DateOnly), p.Seal, random[:8])
}

// PlaceOf reads the name of a file of records.
func PlaceOf(name string) (p Place, _ bool) {
	match := fileName.FindStringSubmatch(name)
	if match == nil {
		return p, false
	}
	if match[1] == "routine" {
		p.Class = Routine
	}
	date, err := time.Parse(time.DateOnly, match[2])
	p.Day = date.UnixMicro()
	p.Seal, _ = strconv.ParseInt(match[3], 10, 64) // It has ten digits.
	return p, err == nil
}
