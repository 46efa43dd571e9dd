package formats

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
)

var (
	userShape = objectOf("username",
		member{name: "username", restorer: text}, member{name: "uid", restorer: text},
		member{name: "groups", restorer: groups, nests: true}, member{name: "extra", restorer: extras, nests: true})

	objectRefShape = objectOf("resource",
		member{name: "resource", restorer: text}, member{name: "namespace", restorer: text}, member{name: "name", restorer: text},
		member{name: "uid", restorer: text}, member{name: "apiGroup", restorer: text}, member{name: "apiVersion", restorer: text},
		member{name: "resourceVersion", restorer: text}, member{name: "subresource", restorer: text})

	statusShape = objectOf("code",
		member{name: "code", restorer: number}, member{name: "status", restorer: text}, member{name: "message", restorer: text},
		member{name: "reason", restorer: text}, member{name: "kind", restorer: text}, member{name: "apiVersion", restorer: text},
		member{name: "metadata", restorer: detail, nests: true}, member{name: "details", restorer: detail, nests: true})

	eventShape = []member{
		{name: "kind", restorer: text}, {name: "apiVersion", restorer: text}, {name: "level", restorer: text},
		{name: "auditID", restorer: text}, {name: "stage", restorer: text}, {name: "requestURI", restorer: text},
		{name: "verb", restorer: text}, {name: "userAgent", restorer: text},
		{name: "metadata"}, {name: "additionalFields"}, {name: "gke"}, {name: "timestamp"},
		{name: "requestReceivedTimestamp", alias: "RequestReceivedTime", restorer: moment},
		{name: "stageTimestamp", alias: "StageReceivedTime", restorer: moment},
		{name: "user", restorer: user, nests: true}, {name: "impersonatedUser", restorer: user, nests: true},
		{name: "sourceIPs", alias: "sourceIP", restorer: addresses, nests: true}, {name: "objectRef", restorer: objectRefShape, nests: true},
		{name: "responseStatus", restorer: status, nests: true}, {name: "annotations", restorer: annotations, nests: true},
		{name: "requestObject", restorer: body, nests: true}, {name: "responseObject", restorer: body, nests: true},
		{name: "authenticationMetadata", restorer: detail, nests: true},
	}

	errNoObject = errors.New("it is neither an object nor one written as JSON")

	numberText = regexp.MustCompile(`^"\s*([1-9]\d{0,8}|0)(\.0+)?\s*"$`)
	unixTime   = regexp.MustCompile(`^"?(\d{10})(\d{3}|\d{6}|\d{9})?(?:\.(\d+))?"?$`)
)

// objectOf restores an object, and refuses one that has unknown fields in place of its essential one.
func objectOf(essential string, shape ...member) func(*part) (string, error) {
	return func(p *part) (string, error) {
		f, err := p.members()
		if err != nil {
			return "", err
		}
		parts, unknown := p.gather(f, shape)
		var object fields
		for _, inner := range parts {
			value, err := inner.restore()
			if err != nil {
				return "", fmt.Errorf("in its %s: %w", inner.name, err)
			}
			object = append(object, field{inner.name, value})
		}
		unknown = slices.DeleteFunc(unknown, func(u field) bool { return isBlank(u.value) })
		if !object.has(essential) && len(unknown) > 0 {
			return "", fmt.Errorf("it has no %s, but fields of other names", essential)
		}
		for _, u := range unknown {
			p.unread = append(p.unread, field{p.name + "." + u.name, u.value})
		}
		return object.String(), nil
	}
}

// user also takes a column that holds only the name.
func user(p *part) (string, error) {
	if name := jsonscan.Text(p.value); name != "" && !strings.ContainsAny(name, "{[") {
		p.flat, p.value = append(p.flat, field{"username", p.value}), ""
	}
	return userShape(p)
}

// status also takes a column that holds only the code.
func status(p *part) (string, error) {
	if numberText.MatchString(asText(p.value)) {
		p.flat, p.value = append(p.flat, field{"code", p.value}), ""
	}
	return statusShape(p)
}

// only returns the entry of a list of one, as which Elasticsearch hands out every field, and any other value as it is.
func only(value string) string {
	if entries := slices.Collect(jsonscan.Elements(value)); len(entries) == 1 {
		return entries[0]
	}
	return value
}

// asText returns a value as a string.
func asText(value string) string {
	if strings.HasPrefix(value, `"`) {
		return value
	}
	return quote(value)
}

// text takes back a name that a store mistook for a whole number.
func text(p *part) (string, error) {
	value := only(p.value)
	if value != "" && strings.Trim(value, "0123456789") == "" {
		return quote(value), nil
	}
	return value, nil
}

func number(p *part) (string, error) {
	value := only(p.value)
	if match := numberText.FindStringSubmatch(value); match != nil {
		p.scalarsAsText = true
		return match[1], nil
	}
	if isBlank(value) {
		return "", nil
	}
	return value, nil
}

func moment(p *part) (string, error) { return fromUnixTime(only(p.value)), nil }

// fromUnixTime spells out a number of seconds, or of thousandths or less, since 1970. It returns any other value as it is.
func fromUnixTime(value string) string {
	match := unixTime.FindStringSubmatch(value)
	if match == nil {
		return value
	}
	seconds, _ := strconv.ParseInt(match[1], 10, 64) // Both are a few digits.
	nanoseconds, _ := strconv.ParseInt((match[2] + match[3] + "000000000")[:9], 10, 64)
	return quote(time.Unix(seconds, nanoseconds).UTC().Format(time.RFC3339Nano))
}

// detail restores what a record can do without.
func detail(p *part) (string, error) {
	value, err := restoreTree(p, nil)
	if err != nil {
		p.unread = append(p.unread, field{p.name, "null"})
	}
	return cmp.Or(value, "null"), nil
}
