package views

import (
	"fmt"
	"strings"
	"testing"
)

func TestLoad(t *testing.T) {
	for _, test := range []struct{ file, wantError string }{
		{``, ""},
		{`views: []`, ""},
		{`views: [{namespace: a, select: [cluster=prod]}, {namespace: b, select: ["cluster!=", 'verb=get,cluster=x']}]`, ""},
		{"views:\n- namespace: a\n  select:\n  - cluster=prod,verb=get\n  - cluster=test", ""},
		{`views: [{namespace: a, select: [cluster=prod,objectRef.namespace=a]}]`, "in quotes"},
		{`views: [{namespace: a, select: [""]}]`, "it is empty"},
		{`views: [{namespace: a, select: [","]}]`, "it is empty"},
		{`views: [{namespace: a, select: []}]`, "must be a list"},
		{`views: [{namespace: a, select: "cluster=prod"}]`, "must be a list"},
		{`views: [{namespace: a}]`, "must be a list"},
		{`views: [{namespace: a, select: ["cluster=prod,namespace=a"]}]`, "unknown key"},
		{`views: [{namespace: a, select: ["cluster=prod,since=1h"]}]`, "since is none"},
		{`views: [{namespace: a, select: ["max=1"]}]`, "max is none"},
		{`views: [{namespace: a, select: ["cluster"]}]`, "invalid selector"},
		{`views: [{namespace: a, select: ["cluster=prod"], except: ["verb=get"]}]`, "except"},
		{`views: [{select: ["cluster=prod"]}]`, "not the name of a namespace"},
		{`views: [{namespace: a, select: ["cluster=x"]}, {namespace: a, select: ["cluster=y"]}]`, "has a view already"},
		{`views: [{namespace: a, select: ["objectRef.resource!=secret,objectRef.resource!=pods/exec,objectRef.resource!=routes,verb!=GET"]}]`, ""},
		{`views: [{namespace: a, select: ["objectRef.resource!=secrts"]}]`, "typo of secrets"},
		{`views: [{namespace: a, select: ["objectRef.resource!=pots,objectRef.resource!=pods"]}]`, ""},
		{`views: [{namespace: a, select: ["objectRef.resource!=exec"]}]`, "subresource"},
		{`views: [{namespace: a, select: ["objectRef.apiGroup!=rbac"]}]`, "rbac.authorization.k8s.io"},
		{`views: [{namespace: a, select: ["objectRef.namespace!=kube-*"]}]`, "no wildcards"},
		{`views: [{namespace: a, select: ["objectRef.namespace!=kubesystem"]}]`, "typo of kube-system"},
		{`views: [{namespace: a, select: ["objectRef.name!= db"]}]`, "blanks"},
		{`views: [{namespace: a, select: ['user.username!=dana\,lee']}]`, "comma"},
		{`views: [{namespace: a, select: ["verb!=read"]}]`, "the verbs are"},
		{"views: []\n---\nviews: []", "one YAML document"},
	} {
		_, err := Load([]byte(test.file))
		if (err == nil) != (test.wantError == "") || !strings.Contains(fmt.Sprint(err), test.wantError) {
			t.Errorf("%s: got %v, want %q", test.file, err, test.wantError)
		}
	}
}
