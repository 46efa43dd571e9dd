package query

import (
	"fmt"
	"math"
	"math/big"
	"regexp"
	"strings"
	"time"
)

var (
	unixPattern    = regexp.MustCompile(`^([0-9]{1,20})(?:\.([0-9]{1,20}))?$`)
	agePattern     = regexp.MustCompile(`^(?:[0-9]+(?:\.[0-9]+)?(?:ms|s|m|h|d|w))+$`)
	agePartPattern = regexp.MustCompile(`([0-9.]+)([a-z]+)`)

	// A time without a zone is in UTC.
	layouts = []string{
		time.RFC3339Nano, time.DateOnly, "2006-01-02T15:04:05", "2006-01-02T15:04Z07:00", "2006-01-02T15:04", "2006-01-02T15:04:05Z0700",
		"2006/01/02", "2006/01/02T15:04:05", "20060102T150405Z0700", "20060102T150405",
	}
	// digitLayouts are the dates that look like a Unix time, of a year that no log has, with the time that each covers.
	digitLayouts = map[string]time.Duration{"20060102": 24 * time.Hour, "200601021504": time.Minute, "20060102150405": time.Second}

	ageUnits = map[string]time.Duration{
		"ms": time.Millisecond, "s": time.Second, "m": time.Minute, "h": time.Hour, "d": 24 * time.Hour, "w": 7 * 24 * time.Hour,
	}
)

// ParseTime reads the value of "since" or "until": RFC 3339, a date in UTC, Unix time, or an age
// counted back from now.
func ParseTime(value string, now time.Time) (time.Time, error) {
	micros, err := parseInstant(value, now)
	return time.UnixMicro(micros).UTC(), err
}

// ParseDuration reads a duration such as 90s, 1h30m, 7d or 2w.
func ParseDuration(value string) (time.Duration, error) {
	age, ok := parseAge(value)
	if !ok {
		return 0, fmt.Errorf("%s is not a duration such as 30m, 12h or 90d", quote(value))
	}
	return age, nil
}

// parseInstant returns the first microsecond that is not before the value, nor before 1970.
func parseInstant(value string, now time.Time) (int64, error) {
	if start, _, err := parseUnix(value); err == nil {
		return start, nil
	}
	if age, ok := parseAge(value); ok {
		return max(0, now.Add(-age).UnixMicro()), nil
	}
	for _, layout := range layouts {
		if t, err := time.Parse(layout, strings.Replace(strings.ToUpper(value), " ", "T", 1)); err == nil {
			return max(0, t.Add(time.Microsecond-1).UnixMicro()), nil
		}
	}
	return 0, fmt.Errorf("%s is not a time; use RFC 3339 (2026-01-31T08:00:00Z), a date (2026-01-31), Unix time, or an age (30m, 7d)", quote(value))
}

// warnOfEpoch warns of a bare number such as 24, which is a time before any record. 0 and 1 are meant so.
func (p *parser) warnOfEpoch(name, value string, micros int64) {
	if unixPattern.MatchString(value) && micros > time.Second.Microseconds() && time.UnixMicro(micros).UTC().Year() == 1970 {
		p.query.Warnings = append(p.query.Warnings, fmt.Sprintf("%s %s is read as Unix time, in 1970; an age needs a unit, as in since=24h", name, quote(value)))
	}
}

func parseAge(value string) (time.Duration, bool) {
	const longest = 64
	if len(value) > longest || !agePattern.MatchString(value) {
		return 0, false
	}
	total := new(big.Rat)
	for _, part := range agePartPattern.FindAllStringSubmatch(value, -1) {
		amount, _ := new(big.Rat).SetString(part[1])
		total.Add(total, amount.Mul(amount, big.NewRat(int64(ageUnits[part[2]]), 1)))
	}
	return time.Duration(ceiling(total)), true
}

// parseUnix returns the microseconds, start included and end not, that a Unix time covers at the
// precision in which it is written: "100" covers 100.9.
func parseUnix(value string) (start, end int64, err error) {
	from, to, err := unixInterval(value)
	if err != nil {
		return 0, Forever, err
	}
	return ceiling(from), ceiling(to), nil
}

// unixInterval is parseUnix without rounding.
func unixInterval(value string) (from, to *big.Rat, err error) {
	match := unixPattern.FindStringSubmatch(value)
	if match == nil {
		return nil, nil, fmt.Errorf("%s is not a Unix time such as 1769846400", quote(value))
	}
	for layout, length := range digitLayouts {
		if len(value) != len(layout) || !strings.HasPrefix(value, "20") || match[2] != "" {
			continue
		}
		if t, err := time.Parse(layout, value); err == nil {
			return big.NewRat(t.UnixMicro(), 1), big.NewRat(t.Add(length).UnixMicro(), 1), nil
		}
	}
	// The unit is told by magnitude: 12 digits would be the year 5138 in seconds, and are 1973 in milliseconds.
	var unit *big.Rat
	switch digits := len(strings.TrimLeft(match[1], "0")); {
	case digits < 12:
		unit = big.NewRat(1e6, 1)
	case digits < 15:
		unit = big.NewRat(1e3, 1)
	case digits < 18:
		unit = big.NewRat(1, 1)
	default:
		unit = big.NewRat(1, 1e3)
	}
	for range match[2] {
		unit.Quo(unit, big.NewRat(10, 1))
	}
	steps, _ := new(big.Int).SetString(match[1]+match[2], 10)
	from = new(big.Rat).Mul(new(big.Rat).SetInt(steps), unit)
	return from, new(big.Rat).Add(from, unit), nil
}

// ceiling rounds a number that is not negative up, to at most the largest int64.
func ceiling(r *big.Rat) int64 {
	n := new(big.Int).Quo(r.Num(), r.Denom())
	if !r.IsInt() {
		n.Add(n, big.NewInt(1))
	}
	if !n.IsInt64() {
		return math.MaxInt64
	}
	return n.Int64()
}
