package main

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"time"
)

// period is a stretch of the log: events evenly spread, and in order.
type period struct {
	start  time.Time
	length time.Duration
	events int
}

func (p period) end() time.Time {
	return p.start.Add(p.length)
}

// event is one request, before it is written.
type event struct {
	at                                    time.Time
	actor                                 *actor
	verb, group, resource, subresource    string
	namespace, name, uid, path, parameter string
	version                               int64
	code                                  int
	bodies, dangerous                     bool
	workload                              *workload
	pod                                   *pod
}

// level is as in the usual policies, which keep no response for the status reports of nodes.
func (e *event) level() string {
	switch {
	case !e.bodies:
		return "Metadata"
	case e.pod != nil && e.actor == e.pod.node:
		return "Request"
	}
	return "RequestResponse"
}

type generator struct {
	*world
	random *rand.Rand
}

// appendEvents adds some events of a period as JSON lines. The same arguments give the same bytes.
func (w *world) appendEvents(out []byte, p period, from, count int) []byte {
	g := generator{world: w, random: rand.New(rand.NewPCG(w.seed, uint64(p.start.UnixNano())+uint64(from)))}
	step := p.length.Microseconds() / int64(p.events)
	for n := from; n < min(from+count, p.events); n++ {
		// No two events share a time, so both systems must agree on the newest 50.
		micros := p.start.UnixMicro() + int64(n)*step + g.random.Int64N(step)
		e := event{at: time.UnixMicro(micros).UTC(), code: 200, version: micros/100_000%1e9 + g.random.Int64N(50)}
		if n%plantEvery == plantEvery/2 {
			g.plant(&e)
		} else {
			g.choose(&e)
		}
		out = g.appendEvent(out, &e)
	}
	return out
}

// plantEvery is how many events there are for each that was put there to be a finding.
const plantEvery = 10_000

// plant has a person open a shell, or give a workload the host's processes.
func (g *generator) plant(e *event) {
	if e.actor = pick(g.random, g.people); g.random.IntN(2) == 0 {
		g.target(e, "pods")
		e.verb, e.subresource, e.parameter = "create", "exec", "?command=sh"
	} else {
		g.target(e, "deployments")
		e.verb, e.bodies, e.dangerous = "update", true, true
	}
}

func (g *generator) choose(e *event) {
	switch share := g.random.IntN(100); {
	case share < 40:
		e.actor = pick(g.random, g.nodes)
		e.verb, e.group, e.resource, e.namespace = "update", "coordination.k8s.io", "leases", "kube-node-lease"
		e.name, e.uid, e.parameter = e.actor.name, e.actor.leaseUID, "?timeout=10s"
	case share < 55:
		e.actor = skewed(g.random, g.controllers)
		e.verb, e.group, e.resource, e.namespace = pick(g.random, []string{"get", "update"}), "coordination.k8s.io", "leases", "kube-system"
		e.name, e.uid, e.parameter = e.actor.name, e.actor.leaseUID, "?timeout=5s"
	case share < 59:
		e.actor, e.verb, e.path = skewed(g.random, g.controllers), "get", pick(g.random, []string{"/readyz", "/livez", "/apis?timeout=32s", "/metrics"})
	case share < 89:
		e.actor = skewed(g.random, g.controllers)
		g.read(e)
	case share < 98:
		e.actor = skewed(g.random, g.controllers)
		if g.write(e); e.resource == "pods" {
			e.actor = e.pod.node
		}
	default:
		if e.actor = skewed(g.random, g.people); g.random.IntN(2) == 0 {
			g.write(e)
		} else {
			g.read(e)
		}
	}
	// That makes 2% of all events.
	if e.workload != nil && g.random.IntN(41) < 2 {
		e.code, e.bodies = pick(g.random, []int{404, 404, 409, 403}), false
	}
}

func (g *generator) target(e *event, resource string) {
	e.workload = skewed(g.random, g.workloads)
	e.resource, e.namespace, e.name, e.uid = resource, e.workload.namespace, e.workload.name, e.workload.uid
	switch resource {
	case "pods":
		e.pod = &e.workload.pods[g.random.IntN(len(e.workload.pods))]
		e.name, e.uid = e.pod.name, e.pod.uid
	case "deployments", "replicasets":
		e.group = "apps"
	}
}

func (g *generator) read(e *event) {
	g.target(e, skewed(g.random, []string{"pods", "configmaps", "secrets", "deployments", "services", "replicasets", "serviceaccounts", "endpoints"}))
	switch e.verb = pick(g.random, []string{"get", "get", "get", "get", "list", "watch"}); e.verb {
	case "list":
		e.name, e.parameter = "", "?limit=500"
	case "watch":
		e.name, e.parameter = "", fmt.Sprintf(`?allowWatchBookmarks=true\u0026resourceVersion=%d\u0026timeoutSeconds=%d\u0026watch=true`, e.version, 300+g.random.IntN(300))
	}
}

func (g *generator) write(e *event) {
	g.target(e, pick(g.random, []string{"pods", "pods", "pods", "pods", "pods", "deployments", "deployments", "deployments", "deployments", "secrets"}))
	e.verb, e.bodies = "patch", true
	switch e.resource {
	case "deployments":
		e.verb = "update"
	case "pods":
		e.subresource = "status"
	}
}

func appendAll(out []byte, texts ...string) []byte {
	for _, text := range texts {
		out = append(out, text...)
	}
	return out
}

// appendIf adds the prefix, the value and the suffix, unless the value is empty.
func appendIf(out []byte, prefix, value, suffix string) []byte {
	if value == "" {
		return out
	}
	return appendAll(out, prefix, value, suffix)
}

func appendTime(out []byte, t time.Time) []byte {
	out = t.Truncate(time.Second).AppendFormat(out, time.RFC3339)
	out = strconv.AppendInt(out[:len(out)-1], int64(1e6+t.Nanosecond()/1000), 10)
	out[len(out)-7] = '.'
	return append(out, 'Z')
}

func (g *generator) appendEvent(out []byte, e *event) []byte {
	decision, reason := "allow", e.actor.reason
	out = appendUUID(appendAll(out, `{"kind":"Event","apiVersion":"audit.k8s.io/v1","level":"`, e.level(), `","auditID":"`), g.random)
	out = appendURI(append(out, `","stage":"ResponseComplete","requestURI":"`...), e)
	out = appendAll(out, `","verb":"`, e.verb, `",`, e.actor.identityJSON)
	if e.resource != "" {
		out = appendIf(appendAll(out, `,"objectRef":{"resource":"`, e.resource, `","namespace":"`, e.namespace, `"`), `,"name":"`, e.name, `"`)
		if e.verb == "update" {
			out = append(strconv.AppendInt(appendAll(out, `,"uid":"`, e.uid, `","resourceVersion":"`), e.version, 10), '"')
		}
		out = appendIf(appendIf(out, `,"apiGroup":"`, e.group, `"`), `,"subresource":"`, e.subresource, `"`)
		out = append(out, `,"apiVersion":"v1"}`...)
	}
	out = append(out, `,"responseStatus":{"metadata":{},`...)
	if e.code != 200 {
		why := map[int]string{403: "Forbidden", 404: "NotFound", 409: "Conflict"}[e.code]
		out = fmt.Appendf(out, `"status":"Failure","message":"%s \"%s\": %s","reason":%[3]q,"details":{"name":%[2]q,"kind":%[1]q},`, e.resource, e.name, why)
	}
	if e.code == 403 {
		decision, reason = "forbid", ""
	}
	out = append(strconv.AppendInt(append(out, `"code":`...), int64(e.code), 10), '}')
	if e.bodies {
		out = g.appendBodies(out, e)
	}
	took := time.Duration(math.Exp(g.random.NormFloat64()*0.8) * float64(4*time.Millisecond))
	if e.verb == "watch" {
		took += time.Duration(300+g.random.IntN(300)) * time.Second
	}
	out = appendTime(append(out, `,"requestReceivedTimestamp":"`...), e.at)
	out = appendTime(append(out, `","stageTimestamp":"`...), e.at.Add(took))
	return appendAll(out, `","annotations":{"authorization.k8s.io/decision":"`, decision, `","authorization.k8s.io/reason":"`, reason, "\"}}\n")
}

func appendURI(out []byte, e *event) []byte {
	switch {
	case e.resource == "":
		return append(out, e.path...)
	case e.group == "":
		out = append(out, "/api"...)
	default:
		out = appendAll(out, "/apis/", e.group)
	}
	out = appendAll(out, "/v1/namespaces/", e.namespace, "/", e.resource)
	return append(appendIf(appendIf(out, "/", e.name, ""), "/", e.subresource, ""), e.parameter...)
}
