package plugin

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	rbacv1 "k8s.io/api/rbac/v1"

	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
	"kubeaudits.io/kube-audits/pkg/query"
)

func (b *bench) testRBAC(t *testing.T) {
	as := func(user string) string { return `"impersonatedUser":` + user }
	tests := []struct {
		name, flags string
		events      []object
		want        string
	}{
		{name: "names", events: []object{
			request("u get 200 /secrets//a/x"), request("u get 404 /secrets//a/y"), request("u delete 200 /secrets//a/z"),
			request("u create 201 /pods//a/p"), request("u get 101 /pods/exec/a/p"), request("u patch 201 apps/deployments//b/d"),
			request("other get 200 /nodes///n"),
		}, want: `a [create] [] [pods] []
			a [create get] [] [pods/exec] [p]
			a [get] [] [secrets] [x y]
			a [delete] [] [secrets] [z]
			b [create patch] [apps] [deployments] [d]`},
		{name: "any-name", flags: "--any-name", events: []object{request("u get 200 /secrets//a/x"), request("u get 200 /pods//a/y")},
			want: "a [get] [] [pods secrets] []"},
		{name: "covered", events: []object{request("u list 200 /pods///"), request("u list 200 /pods//a/"), request("u list 200 /pods//a/p")},
			want: "[list] [] [pods] []"},
		{name: "paths", events: []object{request("u get 200 =/metrics?a"), request("u get 200 =/logs/a%20b"), request("u get 200 =/apis/apps/v1")},
			want: "[get] [] [] [] /logs/a b /metrics"},
		{name: "not-authorized", events: []object{
			request("u get 200 /nodes///n"), request("u get 403 /secrets//a/x"), request("u get 0 /secrets//a/x", `"stage":"RequestReceived"`),
			request("u get 429 /secrets//a/x"), request("u get 400 /secrets//a/x"),
		}, want: "[get] [] [nodes] [n]"},
		{name: "denied", flags: "--include-denied", events: []object{request("u get 403 /secrets//a/x")}, want: "a [get] [] [secrets] [x]"},
		{name: "wildcards", events: []object{
			request("u get 200 /nodes///n"), request("u list 404 /*///"), request("u list 404 */pods///"), request("u get 404 =/*"), request("u get 404 =/%2A"),
		}, want: "[get] [] [nodes] [n]"},
		{name: "impersonation", events: []object{
			request("u delete 403 /nodes///n", as(`{"username":"v","uid":"1","groups":["g","system:authenticated"],"extra":{"k":["e"]}}`)),
			request("u delete 200 /nodes///n", as(`{"username":"system:serviceaccount:a:s","groups":["system:serviceaccounts","system:serviceaccounts:a","system:authenticated"]}`)),
			request("proxy get 200 /nodes///m", as(`{"username":"u"}`)),
		}, want: `[impersonate] [] [groups] [g]
			[get] [] [nodes] [m]
			[impersonate] [] [users] [v]
			[impersonate] [authentication.k8s.io] [uids] [1]
			[impersonate] [authentication.k8s.io] [userextras/k] [e]
			a [impersonate] [] [serviceaccounts] [s]`},
	}
	for _, test := range tests {
		b.log(t, test.name, test.events...)
		out, _ := b.run(t, append([]string{"rbac", "--user=u", "-o=json", "--cluster=" + test.name}, strings.Fields(test.flags)...)...)
		var list rbacv1.RoleList
		servertest.Must(t, json.Unmarshal([]byte(out), &list))
		var got strings.Builder
		for _, role := range list.Items {
			for _, r := range role.Rules {
				fmt.Fprintln(&got, role.Namespace, r.Verbs, r.APIGroups, r.Resources, r.ResourceNames, strings.Join(r.NonResourceURLs, " "))
			}
		}
		wantLines(t, test.name, got.String(), test.want)
	}
}

func (b *bench) testRBACRefusals(t *testing.T) {
	var events []object
	for i := range query.MaxGroups + 1 {
		events = append(events, request(fmt.Sprint("busy get 200 /pods//a/p", i)))
	}
	b.log(t, "busy", events...)
	b.wantError(t, "would be incomplete", "rbac", "--user=busy")
	b.run(t, "rbac", "--user=busy", "--any-name")

	b.log(t, "elsewhere", request("busy create 201 /pods//a/p"))
	b.wantError(t, "in the clusters busy, elsewhere", "rbac", "--user=busy", "--any-name")
	b.wantError(t, "no requests of nobody", "rbac", "--user=nobody")
	if out, _ := b.run(t, "rbac", "--user=alice@example.com", "-n=shop"); !strings.Contains(out, "# PARTIAL") {
		t.Errorf("the roles for one namespace do not say that they are partial:\n%s", out)
	}
}
