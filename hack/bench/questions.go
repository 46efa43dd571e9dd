package main

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/url"
	"time"
)

// shape is the form of an answer.
type shape int

const (
	newest shape = iota
	newestWithTotal
	topUsers
	hourly
)

const pageSize = 50

// question is one query, in the languages of both systems.
type question struct {
	shape      shape
	start, end time.Time
	// Ours: a field selector and URL parameters.
	selector, parameters string
	// The peer's filter.
	logsQL string
}

// answer is what the two systems must agree on: audit IDs in order, or groups with their counts.
type answer struct {
	rows  []string
	total int
}

// search makes questions of one kind, with other values each time.
type search struct {
	name string
	make func(*world, period, *rand.Rand) question
}

// The values are drawn evenly, not by how often they occur: most people and objects are rare in the log.
var searches = []search{
	{"unfiltered", func(*world, period, *rand.Rand) question { return question{logsQL: "*"} }},
	{"by one person", func(w *world, _ period, random *rand.Rand) question {
		name := pick(random, w.people).name
		return question{selector: "user.username=" + name, logsQL: fmt.Sprintf("user.username:=%q", name)}
	}},
	{"for one object", func(w *world, _ period, random *rand.Rand) question {
		l := pick(random, w.workloads)
		return question{
			selector: "objectRef.resource=deployments,objectRef.namespace=" + l.namespace + ",objectRef.name=" + l.name,
			logsQL:   fmt.Sprintf(`{objectRef.resource="deployments"} objectRef.name:=%q objectRef.namespace:=%q`, l.name, l.namespace),
		}
	}},
	{"by part of a name", func(w *world, _ period, random *rand.Rand) question {
		part := pick(random, w.workloads).name[2:]
		return question{parameters: "&resource_name=" + url.QueryEscape(part), logsQL: fmt.Sprintf("objectRef.name:*%q*", part)}
	}},
	{"denied on secrets", func(*world, period, *rand.Rand) question {
		return question{selector: "objectRef.resource=secrets,responseStatus.code=403", logsQL: `{objectRef.resource="secrets"} responseStatus.code:=403`}
	}},
	{"by source IP", func(w *world, _ period, random *rand.Rand) question {
		address := pick(random, w.people).address
		return question{selector: "sourceIPs=" + address, logsQL: fmt.Sprintf("sourceIPs:%q", address)}
	}},
	{"by audit ID", func(w *world, p period, random *rand.Rand) question {
		var first struct{ AuditID string }
		from := random.IntN((p.events+batchEvents-1)/batchEvents) * batchEvents
		if err := json.Unmarshal(w.appendEvents(nil, p, from, 1), &first); err != nil {
			panic(err)
		}
		return question{selector: "auditID=" + first.AuditID, logsQL: fmt.Sprintf("auditID:=%q", first.AuditID)}
	}},
}

// kind is a row of the table.
type kind struct {
	name   string
	search search
	shape  shape
}

func kinds() (all []kind) {
	for _, s := range searches {
		all = append(all, kind{"Newest 50, " + s.name, s, newest})
	}
	for _, s := range searches {
		all = append(all, kind{"With total, " + s.name, s, newestWithTotal})
	}
	return append(all, kind{"Top ten users", searches[0], topUsers}, kind{"Hourly histogram", searches[0], hourly})
}

// ask covers the period but for some minutes at each end, so that even a question with no value differs each time.
func (k kind) ask(w *world, p period, random *rand.Rand) question {
	q := k.search.make(w, p, random)
	margin := func() time.Duration { return time.Duration(random.IntN(1800)) * time.Second }
	q.shape, q.start, q.end = k.shape, p.start.Add(margin()), p.end().Add(-margin())
	return q
}
