package record

import (
	"cmp"
	"errors"
	"strings"
	"time"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/jsonscan"
	"kubeaudits.io/kube-audits/pkg/redact"
)

var (
	errNoTime    = errors.New("the event has no time: requestReceivedTimestamp and stageTimestamp are missing")
	errBadTime   = errors.New("the event has no usable time: it must be written as in 2006-01-02T15:04:05.000000Z")
	errTimeRange = errors.New("the event has no usable time: it must be from the years 1971 to 2099")

	firstTime = time.Date(1971, 1, 1, 0, 0, 0, 0, time.UTC)
	endOfTime = time.Date(2100, 1, 1, 0, 0, 0, 0, time.UTC)
)

// looseLayouts follow the date and a 'T'. Go's layouts take any number of decimals. A time without a
// zone is in UTC, as every time that Kubernetes writes is.
var looseLayouts = []string{"Z07:00", "Z0700", "Z07", " Z07:00", " Z0700", " -0700 MST", " UTC", ""}

func (p *parser) setTimes(r *Record) error {
	var receivedErr, stageErr, legacyErr error
	r.StageTime, stageErr = parseTime(p.finished)
	if r.Time, receivedErr = parseTime(p.received); r.Time == 0 {
		r.Time, legacyErr = parseTime(p.legacy)
	}
	if r.Time = cmp.Or(r.Time, r.StageTime); r.Time == 0 {
		return cmp.Or(receivedErr, legacyErr, stageErr, errNoTime)
	}
	if receivedErr != nil {
		r.noteUnread("requestReceivedTimestamp", p.received)
	} else if stageErr != nil {
		r.noteUnread("stageTimestamp", p.finished)
	}
	if p.repaired != "" {
		former, _ := parseTime(jsonscan.Text(jsonscan.Get(p.repaired, "time"))) // Few have one.
		r.Repair = Repair{Time: cmp.Or(former, r.Time), Bodies: jsonscan.Get(p.repaired, "bodies") == "true"}
	}
	return nil
}

// noteUnread keeps a time that cannot be read, in a record that has another.
func (r *Record) noteUnread(field, text string) {
	const longest = 64
	names := strings.TrimPrefix(r.annotation(auditsv1.AnnotationNotUnderstood)+", "+field, ", ")
	r.Annotations = annotate(r.Annotations, auditsv1.AnnotationNotUnderstood, names)
	if len(text) <= longest && !redact.Suspect(field, text) {
		r.Additional = annotate(r.Additional, field, text)
	}
}

// parseTime returns Unix microseconds, or 0 for an empty or unusable text.
func parseTime(text string) (int64, error) {
	if text == "" {
		return 0, nil
	}
	t, err := time.Parse(time.RFC3339, text)
	if err != nil {
		if t, err = parseLooseTime(text); err != nil {
			return 0, err
		}
	}
	if t.Before(firstTime) || !t.Before(endOfTime) {
		return 0, errTimeRange
	}
	return t.UnixMicro(), nil
}

func parseLooseTime(text string) (time.Time, error) {
	const date, longest = len(time.DateOnly), 64
	if text = strings.TrimSpace(text); len(text) > longest {
		return time.Time{}, errBadTime
	}
	if text = strings.ToUpper(text); len(text) > date && text[date] == ' ' {
		text = text[:date] + "T" + text[date+1:]
	}
	for _, zone := range looseLayouts {
		if t, err := time.Parse("2006-01-02T15:04:05"+zone, text); err == nil {
			return t, nil
		}
	}
	return time.Time{}, errBadTime
}
