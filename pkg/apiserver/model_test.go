package apiserver_test

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	authenticationv1 "k8s.io/api/authentication/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/validation"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
)

// The model is the documented behaviour, written as plain filters over a slice.

// awkward are values that mean something to SQL, LIKE, regular expressions, the driver or selectors.
var awkward = []string{
	"", "web", "Web-1", "web\n", "o'brien", `back\slash`, `\N`, `\b`, `a"b`, "100%", "a_b", "a.b", "a\tb", "nul\x00byte", "nul",
	"?", "$1", "@name", "{p:String}", "审计", "ÄRGER", "ärger", "a,b=c", "') OR 1=1 --", "7", "007", "99999999999999999999",
}

var (
	clusters  = []string{"global", "east"}
	verbs     = []string{"get", "create", "delete", "LOGIN", "5", "not a label"}
	resources = []string{"pods", "secrets", "Users", ""}
	spaces    = []string{"shop", "billing", "", "42", "o'brien"}
	codes     = []int32{0, 101, 200, 201, 399, 400, 403, 500}
	addresses = []string{"10.0.0.1", "10.0.1.200", "::ffff:10.0.0.1", "192.0.2.7", "2001:db8::1", "2001:0DB8:0:0:0:0:0:1", "::1", "private"}
	networks  = []string{"10.0.0.1", "10.0.0.0/23", "10.0.1.129/25", "0.0.0.0/0", "2001:db8:0::1", "2001:db8::/32", "::1", "::ffff:192.0.2.7"}
	auditIDs  = []string{
		"0b6c1d52-7a0e-4a43-9d0f-3f6f2c8e11aa", "0B6C1D52-7A0E-4A43-9D0F-3F6F2C8E11AA", "00000000-0000-0000-0000-000000000000", "chosen'id", "",
	}
)

func pick[T any](random *rand.Rand, from []T) T {
	return from[random.IntN(len(from))]
}

func some[T any](random *rand.Rand, from []T) (out []T) {
	for range random.IntN(3) {
		out = append(out, pick(random, from))
	}
	return out
}

// modelEvent is an event, and what the model knows of it. Its annotation "n" is unique.
type modelEvent struct {
	auditsv1.Event
	objectName, name string
}

func randomTime(random *rand.Rand) time.Time {
	// Few enough instants that many events share one, on three days.
	return baseTime.Add(time.Duration(random.IntN(40))*time.Hour + time.Duration(random.IntN(3))*450*time.Millisecond)
}

func randomEvent(random *rand.Rand, n int) *modelEvent {
	at := randomTime(random)
	e := &modelEvent{Event: auditsv1.Event{
		Cluster: pick(random, clusters), AuditID: types.UID(pick(random, auditIDs)), Verb: pick(random, verbs),
		Level: pick(random, []string{"Metadata", "RequestResponse"}), Stage: pick(random, []string{"ResponseStarted", "ResponseComplete"}),
		RequestURI: pick(random, []string{"/healthz", "/healthz?verbose", "/api"}), UserAgent: pick(random, awkward),
		User: authenticationv1.UserInfo{
			Username: pick(random, []string{"", "system:"}) + pick(random, awkward), UID: pick(random, awkward), Groups: some(random, awkward),
		},
		SourceIPs: some(random, addresses), Annotations: map[string]string{"n": fmt.Sprint(n)},
		RequestReceivedTimestamp: metav1.NewMicroTime(at), StageTimestamp: metav1.NewMicroTime(at.Add(time.Second)),
	}}
	if random.IntN(5) == 0 {
		e.ImpersonatedUser = &authenticationv1.UserInfo{Username: pick(random, awkward)}
	}
	if random.IntN(8) > 0 {
		e.ResponseStatus = &metav1.Status{Code: pick(random, codes), Status: pick(random, []string{"", "Success", "Failure"})}
	}
	if resource := pick(random, resources); resource != "" {
		e.objectName = pick(random, awkward)
		e.ObjectRef = &auditsv1.ObjectReference{
			Resource: resource, Namespace: pick(random, spaces), Name: e.objectName,
			APIGroup: pick(random, []string{"", "apps"}), Subresource: pick(random, []string{"", "status"}),
		}
		if e.Verb == "create" && random.IntN(2) == 0 {
			body, _ := json.Marshal(map[string]any{"metadata": map[string]string{"name": e.objectName}})
			e.ObjectRef.Name, e.ResponseObject = "", &runtime.RawExtension{Raw: body}
		}
	}
	return e
}

// values returns what a field selector compares with: one value, or one for each entry of a list.
func (e *modelEvent) values(key string) []string {
	ref, status := cmp.Or(e.ObjectRef, &auditsv1.ObjectReference{}), cmp.Or(e.ResponseStatus, &metav1.Status{})
	single := map[string]string{
		"metadata.name": e.name, "cluster": e.Cluster, "auditID": string(e.AuditID), "level": e.Level, "stage": e.Stage, "verb": e.Verb,
		"scope": "user", "result": strings.ToLower(status.Status), "user.username": e.User.Username, "user.uid": e.User.UID,
		"impersonatedUser.username": cmp.Or(e.ImpersonatedUser, &authenticationv1.UserInfo{}).Username,
		"objectRef.apiGroup":        ref.APIGroup, "objectRef.resource": ref.Resource, "objectRef.subresource": ref.Subresource,
		"objectRef.namespace": ref.Namespace, "objectRef.name": e.objectName, "userAgent": e.UserAgent,
	}
	if strings.HasPrefix(e.User.Username, "system:") {
		single["scope"] = "system"
	}
	if status.Code != 0 {
		single["responseStatus.code"], single["result"] = fmt.Sprint(status.Code), map[bool]string{true: "success", false: "failure"}[status.Code < 400]
	}
	if e.ObjectRef == nil {
		single["nonResourceURL"], _, _ = strings.Cut(e.RequestURI, "?")
	}
	var list []string
	switch key {
	case "user.groups":
		list = slices.Clone(e.User.Groups)
	case "sourceIPs":
		for _, text := range e.SourceIPs {
			if address, err := netip.ParseAddr(text); err == nil {
				list = append(list, address.Unmap().String())
			}
		}
	}
	if len(list) == 0 {
		return []string{single[key]}
	}
	slices.Sort(list)
	return slices.Compact(list)
}

func (e *modelEvent) value(key string) string {
	return e.values(key)[0]
}

func (e *modelEvent) isFrom(network string) bool {
	return slices.ContainsFunc(e.values("sourceIPs"), func(text string) bool {
		if prefix, err := netip.ParsePrefix(network); err == nil {
			return text != "" && prefix.Contains(netip.MustParseAddr(text))
		}
		return text == netip.MustParseAddr(network).Unmap().String()
	})
}

var labelKeys = map[string]string{
	"cluster": "cluster", "verb": "verb", "resource": "objectRef.resource", "namespace": "objectRef.namespace", "scope": "scope",
	"result": "result", "code": "responseStatus.code", "level": "level", "stage": "stage",
}

func (e *modelEvent) labels() map[string]string {
	labels := map[string]string{}
	for label, key := range labelKeys {
		if value := e.value(key); value != "" && len(validation.IsValidLabelValue(value)) == 0 {
			labels[label] = value
		}
	}
	return labels
}

// model is a server and the events that it was sent, newest first.
type model struct {
	server *servertest.Server
	random *rand.Rand
	events []*modelEvent
}

// add sends new events, and some old ones again.
func (m *model) add(t *testing.T, count int) {
	t.Helper()
	var send []*modelEvent
	for range count {
		m.events = append(m.events, randomEvent(m.random, len(m.events)))
		send = append(send, m.events[len(m.events)-1], pick(m.random, m.events))
	}
	for _, cluster := range clusters {
		var lines bytes.Buffer
		for _, e := range send {
			if e.Cluster == cluster {
				must(t, json.NewEncoder(&lines).Encode(e.Event))
			}
		}
		m.server.Ingest(t, cluster, lines.Bytes())
	}
}

// learnNames asks the server for the one thing that the model cannot work out, and sorts by it.
func (m *model) learnNames(t *testing.T) {
	t.Helper()
	if !slices.ContainsFunc(m.events, func(e *modelEvent) bool { return e.name == "" }) {
		return
	}
	stored := map[string]auditsv1.KubernetesAudit{}
	items := everything(t, m.server)
	for _, item := range items {
		stored[item.Event.Annotations["n"]] = item
	}
	if len(items) != len(m.events) || len(stored) != len(m.events) {
		t.Fatalf("%d events were sent, and %d records of %d events are listed", len(m.events), len(items), len(stored))
	}
	for _, e := range m.events {
		item := stored[e.Annotations["n"]]
		if e.name = item.Name; fmt.Sprint(item.Labels) != fmt.Sprint(e.labels()) {
			t.Fatalf("the labels are %v, not %v", item.Labels, e.labels())
		}
	}
	slices.SortFunc(m.events, func(a, b *modelEvent) int {
		return cmp.Or(b.RequestReceivedTimestamp.Compare(a.RequestReceivedTimestamp.Time), strings.Compare(b.name, a.name))
	})
}
