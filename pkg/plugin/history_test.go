package plugin

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
)

// answer is the member of an event with the object "w" as its response.
func answer(version int, metadata, rest string) string {
	return fmt.Sprintf(`"responseObject":{"metadata":{"name":"w","resourceVersion":"%d","managedFields":[%[1]d]%s},%s}`, version, metadata, rest)
}

var timesAndOrigins = regexp.MustCompile(`(?m)^\S+Z +|^ +\(record .*`)

func (b *bench) testHistory(t *testing.T) {
	const (
		w, metadataOnly = " apps/deployments//shop/w", `"level":"Metadata"`
		scale, status   = " apps/deployments/scale/shop/w", " apps/deployments/status/shop/w"
		all             = " apps/deployments//shop/"
		options, doomed = `"requestObject":{}`, `,"deletionTimestamp":"t"`
		created         = "ann created\n+ metadata:\n+ name: w\n+ spec:\n+ replicas: 1\n"
	)
	replicas := func(version, n int) string { return answer(version, "", fmt.Sprintf(`"spec":{"replicas":%d}`, n)) }
	create := request("ann create 201"+w, replicas(1, 1))
	diff := func(from, to int) string {
		return fmt.Sprintf("@@ spec\nname: w\nspec:\n- replicas: %d\n+ replicas: %d\n", from, to)
	}
	tests := []struct {
		name, flags string
		events      []object
		want        string
	}{
		{name: "scale", events: []object{
			create, request("hpa update 200"+scale, answer(2, "", `"kind":"Scale","spec":{}`)), request("bob patch 200"+w, replicas(2, 0)),
		}, want: created + "hpa scaled from 1 to 0\nbob patched\nNothing changed."},
		{name: "status", events: []object{
			create, request("ctl update 200"+status, answer(2, "", `"spec":{"replicas":1},"status":{"ready":1}`)),
		}, want: created + "ctl updated status\n@@\nspec:\nreplicas: 1\n+ status:\n+ ready: 1"},
		{name: "skip-status", flags: "--skip-status", events: []object{
			create, request("system:ctl update 200"+status, replicas(2, 1)), request("bob update 200"+w, answer(3, "", `"spec":{"replicas":2},"status":{"ready":1}`)),
		}, want: created + "bob updated\n" + diff(1, 2)},
		{name: "no-changes", events: []object{
			request("ann create 0"+w, `"stage":"RequestReceived"`), create, request("eve delete 403" + w), request("eve get 200" + w),
			request("eve patch 200"+w, replicas(1, 9), `"requestURI":"/?dryRun=All"`), request("eve delete 200"+w, `"requestObject":{"dryRun":["All"]}`),
			request("eve create 200 apps/deployments/proxy/shop/w"),
		}, want: created + `Not shown: 1 denied or failed request and 2 dry runs. "kubectl audits search" has every request.`},
		{name: "false-dry-run", events: []object{create, request("eve delete 200"+w, options, `"requestURI":"/?dryRun=All"`)}, want: created + "eve deleted"},
		{name: "again", events: []object{create, request("bob delete 200"+w, options), request("ann patch 201"+w, replicas(5, 1))},
			want: created + "bob deleted\n" + strings.Replace(created, "created", "re-created", 1)},
		{name: "finalizer", flags: "--no-diff", events: []object{
			create, request("bob delete 200"+w, answer(2, doomed+`,"finalizers":["f"]`, `"spec":{}`)), request("ctl patch 200"+w, answer(3, doomed, `"spec":{}`)),
		}, want: "TIME USER ACTION\nann created\nbob marked for deletion\nctl patched, which completed its deletion"},
		{name: "no-bodies", events: []object{
			create, request("bob patch 200"+w, metadataOnly), request("eve patch 200"+w, `"level":"Request"`, `"requestObject":{"a":1}`),
			request("cat update 200"+w, replicas(4, 3)),
		}, want: created + `bob patched
			No body was logged (audit level Metadata).
			eve patched
			The result was not logged (audit level Request). The request was:
			a: 1
			cat updated
			Other writes came between whose results the log lacks, so the diff leaves out spec.replicas.`},
		{name: "since", flags: "--since=" + b.at(1), events: []object{create, request("bob update 200"+w, replicas(2, 2))}, want: "bob updated\n" + diff(1, 2)},
		{name: "limit", flags: "--limit=1", events: []object{create, request("bob update 200"+w, replicas(2, 2))},
			want: "bob updated\n" + diff(1, 2) + "There are older requests than these. Use --limit 0, or --skip-status."},
		{name: "race", events: []object{
			create, request("slow patch 200"+w, replicas(3, 3), `"stageTimestamp":"`+b.at(9)+`"`), request("fast patch 200"+w, replicas(2, 2)),
		}, want: created + "fast patched\n" + diff(1, 2) + "slow patched\n" + diff(2, 3)},
		{name: "collection", flags: "--no-diff", events: []object{
			create, request("amy deletecollection 200"+all, `"responseObject":{"items":[{"metadata":{"name":"other"}}]}`),
			request("bob deletecollection 200"+all, `"requestURI":"/?labelSelector=a"`), request("cat deletecollection 200 apps/deployments//bank/"),
			request("dan deletecollection 200" + all), request("eve deletecollection 200" + all),
		}, want: "TIME USER ACTION\nann created\nbob possibly deleted with its collection\ndan deleted with its collection"},
	}
	for _, test := range tests {
		b.log(t, test.name, test.events...)
		out, notes := b.run(t, append([]string{"history", "deploy/w", "--cluster=" + test.name}, strings.Fields(test.flags)...)...)
		wantLines(t, test.name, timesAndOrigins.ReplaceAllString(out, "")+notes, "=== deployments/w in namespace shop, cluster "+test.name+"\n"+test.want)
	}
}

func (b *bench) testHistoryOfTwins(t *testing.T) {
	b.log(t, "east", request("ann create 201 /services//a/twin"), request("bob create 201 /services//b/twin"),
		request("cat create 201 knative.dev/services//a/twin"), request("ann create 201 /namespaces///twin"), request("bob delete 200 /namespaces//twin/twin"))
	b.log(t, "west", request("dan create 201 /services//a/twin"))
	for object, want := range map[string]string{
		"svc/twin": `=== services/twin in namespace a, cluster east
			ann created
			=== services/twin in namespace b, cluster east
			bob created
			=== services.knative.dev/twin in namespace a, cluster east
			cat created
			=== services/twin in namespace a, cluster west
			dan created`,
		"ns/twin": "=== namespaces/twin, cluster east\nann created\nbob deleted",
	} {
		out, _ := b.run(t, "history", object, "--no-diff")
		wantLines(t, object, regexp.MustCompile(`TIME.*`).ReplaceAllString(timesAndOrigins.ReplaceAllString(out, ""), ""), want)
	}
}
