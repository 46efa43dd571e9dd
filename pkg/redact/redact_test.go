package redact_test

import (
	"encoding/json"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
	"kubeaudits.io/kube-audits/pkg/redact"
)

// In the tables, CANARY is expected to become the mask, and Q0FOQVJZ (its base64) the mask's base64.
var expected = strings.NewReplacer("CANARY", "REDACTED", "Q0FOQVJZ", "UkVEQUNURUQ=")

// suspect calls redact.Suspect as a decoder does.
func suspect(name, value string) bool {
	if strings.HasPrefix(value, "{") && redact.Suspect(name, "{") {
		return true
	}
	for name, member := range jsonscan.Members(value) {
		if suspect(name, member) {
			return true
		}
	}
	for element := range jsonscan.Elements(value) {
		if suspect(name, element) {
			return true
		}
	}
	if value != "" && value[0] <= '9' && value[0] != '"' {
		return redact.Suspect(name, value)
	}
	return redact.Suspect(name, jsonscan.Text(value))
}

func applyOnce(t *testing.T, rules *redact.Rules, target redact.Target, content redact.Content) redact.Content {
	t.Helper()
	masked := rules.Apply(target, content, true)
	quick := rules.Apply(target, content, suspect("", content.Request) || suspect("", content.Response) ||
		suspect("", content.Annotations) || suspect("", content.Additional) || suspect("", content.Status))
	if diff := cmp.Diff(masked, quick); diff != "" {
		t.Errorf("Suspect missed something: %s", diff)
	}
	return masked
}

func apply(t *testing.T, rules *redact.Rules, target redact.Target, content redact.Content) redact.Content {
	t.Helper()
	masked := applyOnce(t, rules, target, content)
	if diff := cmp.Diff(masked, rules.Apply(target, masked, true)); diff != "" {
		t.Errorf("masking twice changes more: %s", diff)
	}
	return masked
}

func rules(t *testing.T, arguments bool, paths ...string) *redact.Rules {
	t.Helper()
	r, err := redact.New(paths, arguments)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func applied(manifest string) string {
	return `{"metadata":{"annotations":{"kubectl.kubernetes.io/last-applied-configuration":` + strconv.Quote(manifest) + `}}}`
}

var bodies = []struct{ verb, resource, body string }{
	{"create", "secrets", `{"metadata":{"labels":{"data":"x"}},"data":{"a":"Q0FOQVJZ","empty":""},"stringData":{"b":"CANARY"},"type":"Opaque"}`},
	{"patch", "secrets", `{"data":{"$patch":"replace","gone":null},"Stringdata":"CANARY","tls.key":"CANARY","immutable":true}`},
	{"patch", "secrets", `[{"op":"add","path":"/data/a~1b","value":"Q0FOQVJZ"},{"value":{"a":"CANARY"},"op":"test","path":"/stringData"}]`},
	{"patch", "secrets", `[{"op":"replace","path":"","value":{"data":{"a":"Q0FOQVJZ"}}},{"op":"add","path":"spec/x","value":"CANARY"}]`},
	{"patch", "secrets", `[{"op":"add","path":"/metadata/labels/data","value":"x"},{"op":"copy","from":"/data/a","path":"/data/b"}]`},
	{"patch", "secrets", `[{"op":"add","path":"/metadata/annotations/kubectl.kubernetes.io~1last-applied-configuration","value":"{\"data\":{\"a\":\"Q0FOQVJZ\"}}"}]`},
	{"patch", "secrets", `"CANARY"`},
	{"update", "secrets", applied(`{"stringData":{"a":"CANARY"}}` + "\n")},
	{"update", "secrets", applied("CANARY")},
	{"update", "secrets", `{"metadata":{"annotations":{"openshift.io/token-secret.value":"CANARY"}}}`},
	{"list", "secrets", `{"kind":"SecretList","items":[{"data":{"a":"Q0FOQVJZ"}}]}`},
	{"list", "secrets", `{"kind":"Table","rows":[{"cells":["db","Opaque",1],"object":` + applied(`{"data":{"a":"Q0FOQVJZ"}}`) + `}]}`},
	{"deletecollection", "secrets", `{"kind":"DeleteOptions","propagationPolicy":"Background"}`},
	{"create", "manifestworks", `{"spec":{"manifests":[{"data":{"a":"Q0FOQVJZ"},"kind":"Secret"},{"kind":"ConfigMap","data":{"a":"b"}}]}}`},
	{"create", "things", `{"objects":{"kind":"SecretList","items":[{"data":{"a":"Q0FOQVJZ"}}]}}`},
	{"create", "things", applied(`{"items":[{"kind":"Secret","stringData":{"a":"CANARY"}}]}`)},
	{"create", "tokenreviews", `{"spec":{"token":"CANARY"},"status":{"token":""}}`},
	{"login", "users", `{"Access_token":"CANARY","ID-TOKEN":"CANARY","refreshToken":"CANARY","client_secret":"CANARY","Token_type":"bearer"}`},
	{"create", "things", `{"adminPassword":["CANARY"],"password":{"secretName":"db"},"automountServiceAccountToken":true,"token":false,"code":"x"}`},
	{"create", "pods", `{"env":[{"value":"CANARY","name":"DB_PASSWORD"},{"name":"PASSWORD_FILE","value":"/x"}]}`},
	{"patch", "things", `[{"op":"add","path":"/spec/password","value":"CANARY"},{"op":"add","path":"/data/a","value":"b"}]`},
	{"create", "things", `{"location":"https://example.com/cb#access_token=CANARY&state=x"}`},

	// The annotations of a Secret
	{"create", "secrets", `{"metadata":{"labels":{"a":"b"},"annotations":{"a":"CANARY","gone":null,"meta.helm.sh/release-name":"shop"}}}`},
	{"patch", "secrets", `[{"op":"add","path":"/metadata/annotations/a~1b","value":"CANARY"},{"op":"add","path":"/metadata/annotations","value":{"a":"CANARY"}}]`},
	{"update", "secrets", applied(`{"kind":"Secret","metadata":{"name":"db","annotations":{"a":"CANARY"}},"misplaced":"CANARY"}`)},
	{"create", "things", `{"metadata":{"annotations":{"a":"b"}},"spec":{"kind":"Secret","metadata":{"annotations":{"a":"CANARY"}}}}`},

	// Variables, headers and flags
	{"create", "pods", `{"env":[{"name":"GITHUB_TOKEN","value":"CANARY"},{"name":"x_api_key","value":"CANARY"},{"name":"SMTP_PASS_2","value":"CANARY"}]}`},
	{"create", "pods", `{"env":[{"name":"BYPASS","value":"x"},{"name":"TLS_SECRET","value":"web-tls"},{"name":"DB_PASSWORD","value":"$(OTHER)"}]}`},
	{"create", "things", `{"set":[{"key":"auth.password","value":"CANARY"},{"key":"dedicated","value":"db"}]}`},
	{"create", "pods", `{"httpHeaders":[{"name":"Authorization","value":"CANARY"},{"name":"X-Auth-Token","value":"CANARY"},{"name":"Accept","value":"*/*"}]}`},
	{"create", "pods", `{"args":["--db-password","CANARY","--token-file","/t","--use-token","--port","80","--oidc.client-secret=CANARY"]}`},
	{"create", "configmaps", `{"data":{"JWT_SECRET":"CANARY",".dockerconfigjson":"CANARY","TOKEN_URL":"https://example.com/token"}}`},
	{"create", "things", `{"webhookSecret":"CANARY","tlsSecret":"web-tls","secret":"db","secretKey":"DB_URL","privateKey":"tls.key","nextToken":"A1"}`},
	{"create", "things", `{"nginx.ingress.kubernetes.io/auth-secret":"basic-auth","checksum/secret":"0123456789abcdef0123","key":"0123456789abcdef0123"}`},
	{"create", "configmaps", `{"data":{"a.json":"{\n  \"token\": \"CANARY\",\n  \"b\": 1\n}\n"}}`},

	// Fields of one resource
	{"create", "routes", `{"spec":{"tls":{"key":"CANARY","certificate":"x"}}}`},
	{"patch", "routes", `[{"op":"add","path":"/spec/tls/key","value":"CANARY"}]`},
	{"update", "routes", applied(`{"spec":{"tls":{"key":"CANARY"}}}`)},
	{"create", "templates", `{"objects":[{"spec":{"tls":{"key":"CANARY"}},"kind":"Route"},{"kind":"Other","spec":{"tls":{"key":"x"}}}]}`},
	{"create", "oauthclients", `{"additionalSecrets":["CANARY"],"redirectURIs":["https://example.com"]}`},
	{"create", "buildconfigs", `{"spec":{"triggers":[{"github":{"secret":"CANARY"}},{"generic":{"secretReference":{"name":"x"}}}]}}`},
	{"list", "oauthaccesstokens", `{"items":[{"metadata":{"name":"CANARY"},"userName":"dana"},{"metadata":{"name":"sha256~` + strings.Repeat("x", 43) + `"}}]}`},
}

func TestBodies(t *testing.T) {
	for _, test := range bodies {
		want := expected.Replace(test.body)
		target := redact.Target{Verb: test.verb, Resource: test.resource}
		if got := apply(t, rules(t, false), target, redact.Content{Request: test.body}).Request; got != want {
			t.Errorf("%s %s:\n got %s\nwant %s", test.verb, test.resource, got, want)
		}
	}
}

func TestOtherParts(t *testing.T) {
	const content = `{"URI":"/api/v1/namespaces/a/secrets","Response":"{\"data\":{\"a\":\"Q0FOQVJZ\"}}","Additional":"{\"password\":\"CANARY\"}",` +
		`"Annotations":"{\"patch.webhook.admission.k8s.io/round_0_index_0\":\"{\\\"patch\\\":[{\\\"op\\\":\\\"add\\\",\\\"path\\\":\\\"/data/a\\\",\\\"value\\\":\\\"Q0FOQVJZ\\\"}]}\"}"}`
	var input, want redact.Content
	if json.Unmarshal([]byte(content), &input) != nil || json.Unmarshal([]byte(expected.Replace(content)), &want) != nil {
		t.Fatal("bad fixture")
	}
	if diff := cmp.Diff(want, apply(t, rules(t, false), redact.Target{}, input)); diff != "" {
		t.Error(diff)
	}
}

func TestPartsThatBelongTogether(t *testing.T) {
	for _, test := range []struct {
		resource string
		content  redact.Content
	}{
		{"oauthaccesstokens", redact.Content{URI: "/oauthaccesstokens/CANARY?a=b", Name: "CANARY", Status: `{"message":"\"CANARY\" not found","details":{"name":"CANARY"}}`}},
		{"oauthaccesstokens", redact.Content{URI: "/oauthaccesstokens/sha256~x?fieldSelector=userName%3Da", Name: "sha256~x"}},
		{"oauthaccesstokens", redact.Content{URI: "/oauthaccesstokens?fieldSelector=userName%3Da"}},
		{"", redact.Content{URI: "/oapi/v1/oauthauthorizetokens/CANARY"}},
		{"buildconfigs", redact.Content{URI: "/buildconfigs/web/webhooks/CANARY/generic", Name: "web"}},
		{"pods", redact.Content{Request: `[{"op":"add","path":"/env/0/value","value":"CANARY"},{"op":"add","path":"/env/1/value","value":"kept as it is"}]`,
			Response: `{"env":[{"name":"A_TOKEN","value":"CANARY"}]}`}},
		{"pods", redact.Content{Request: `{"args":["--password=CANARY"]}`, Status: `{"message":"CANARY is too short"}`}},
		{"secrets", redact.Content{Additional: `{"requestObject.data.dsn":"CANARY","requestObject.metadata.name":"db","host":"a","copy":"{\"data\":{\"a\":\"Q0FOQVJZ\"}}"}`}},
		{"routes", redact.Content{Additional: `{"log.responseObject.spec.tls.key":"CANARY","responseObject.spec.host":"a"}`}},
		{"pods", redact.Content{Additional: `{"requestObject.spec.containers{}.env{}.value":["CANARY"],"requestObject.data.password":"CANARY"}`}},
		{"pods", redact.Content{Annotations: `{"command.gke.io/command":"mysql CANARY"}`}},
	} {
		c := test.content
		want := redact.Content{
			URI: expected.Replace(c.URI), Name: expected.Replace(c.Name), Status: expected.Replace(c.Status), Request: expected.Replace(c.Request),
			Response: expected.Replace(c.Response), Annotations: expected.Replace(c.Annotations), Additional: expected.Replace(c.Additional),
		}
		if diff := cmp.Diff(want, apply(t, rules(t, true), redact.Target{Resource: test.resource}, c)); diff != "" {
			t.Error(diff)
		}
	}
}

func TestGeneratedNameIsNeverMasked(t *testing.T) {
	const response = `{"metadata":{"name":"web-x","uid":"CANARY"},"spec":{"metadata":{"name":"CANARY"}}}`
	got := apply(t, rules(t, false, "responseObject"), redact.Target{Verb: "create", Resource: "pods"}, redact.Content{Response: response})
	if got.Response != expected.Replace(response) {
		t.Error(got.Response)
	}
}

func TestMessages(t *testing.T) {
	status := func(message string) string {
		return `{"kind":"Status","message":` + strconv.Quote(message) + `,"details":{"causes":[{"message":` + strconv.Quote(message) + `}]}}`
	}
	for _, test := range []struct{ resource, request, message, want string }{
		{"secrets", "", `patch: Invalid value: "{\"data\":{\"a\":\"x\"}}": unknown field "b"`, `patch: Invalid value: "REDACTED": unknown field "b"`},
		{"secrets", "", `patch: Invalid value: "map[data:map[a:x]]": no`, `patch: Invalid value: "REDACTED": no`},
		{"secrets", "", `.stringData.pin: expected string, got &value.valueUnstructured{Value:1234}`, `.stringData.pin: expected string, got &value.valueUnstructuredREDACTED`},
		{"secrets", "", `error found in #10 byte of ...|x"},"kind|...`, `error found in #10 byte of REDACTED`},
		{"secrets", "", `unrecognized: yaml: unknown anchor 'x' referenced`, `unrecognized: yaml: REDACTED`},
		{"secrets", "", `unrecognized: no kind (646174613a20 ...)`, `unrecognized: no kind REDACTED`},
		{"secrets", "", `cannot unmarshal string into map[string]string`, `cannot unmarshal string into map[string]string`},
		{"secrets", "", `metadata.name: Invalid value: "A": not lower case`, `metadata.name: Invalid value: "A": not lower case`},
		{"secrets", `{"data":{"a":"Q0FOQVJZ"}}`, `denied: CANARY (Q0FOQVJZ) is weak`, `denied: REDACTED (REDACTED) is weak`},
		{"things", `{"password":"CANARY"}`, `Invalid value: "{CANARY}"`, `Invalid value: "{REDACTED}"`},
	} {
		got := apply(t, rules(t, false), redact.Target{Resource: test.resource},
			redact.Content{Request: test.request, Status: status(test.message), Response: status(test.message)})
		if want := status(test.want); got.Status != want || got.Response != want {
			t.Errorf("got %s\nand %s\nwant %s", got.Status, got.Response, want)
		}
	}
}

func TestURIs(t *testing.T) {
	for uri, arguments := range map[string]bool{
		"/cb?code=CANARY&state=x&Access%5Ftoken=CANARY&token=&continue=abc": false,
		"/pods?labelSelector=token%3Dx&fieldSelector=a.code%3D1":            false,
		"/exec?command=psql&command=--password&command=CANARY&command=db":   false,
		"/exec?command=sh&command=PGPASSWORD%3DCANARY+psql+%3B+ls":          false,
		"/pods/a/proxy/https://u:CANARY@host?X-Amz-Signature=CANARY":        false,
		"/exec?command=sh&command=-c":                                       false,
		"/exec?command=sh&command=CANARY&container=web&c%6Fmmand=CANARY":    true,
	} {
		if got := apply(t, rules(t, arguments), redact.Target{}, redact.Content{URI: uri}).URI; got != expected.Replace(uri) {
			t.Errorf("%s became %s", uri, got)
		}
	}
	for _, uri := range []string{"/?next=%2Fcb%3Ftoken%3Dx", "/?next=1;password=x"} {
		if got := apply(t, rules(t, false), redact.Target{}, redact.Content{URI: uri}).URI; got != "/?next=REDACTED" {
			t.Errorf("%s became %s", uri, got)
		}
	}
}

func TestPaths(t *testing.T) {
	for _, test := range []struct{ path, body string }{
		{"spec.key", `{"spec":{"key":{"a":["CANARY"]},"other":{"key":"x"}}}`},
		{"$.spec.users[*].key", `{"spec":{"users":[{"key":"CANARY","name":"x"}]}}`},
		{"configmaps:data.*", `{"items":[{"data":{"a":"CANARY"}}],"rows":[{"object":{"data":{"a":"CANARY"}}}]}`},
		{"pods:data.*", `{"data":{"a":"x"}}`},
		{"responseObject.data", `{"data":{"a":"x"}}`},
		{"requestObject", `{"a":"CANARY"}`},
		{`metadata.annotations["example.com/key"]`, `{"metadata":{"annotations":{"example.com/key":"CANARY"}}}`},
		{"data.a", applied(`{"data":{"a":"CANARY","b":"x"}}`)},
		{"spec.users.key", `[{"op":"add","path":"/spec/users/0/key","value":"CANARY"},{"op":"add","path":"/spec/users/-","value":{"key":"CANARY","b":"x"}}]`},
	} {
		got := apply(t, rules(t, false, test.path), redact.Target{Resource: "configmaps"}, redact.Content{Request: test.body}).Request
		if want := expected.Replace(test.body); got != want {
			t.Errorf("%s:\n got %s\nwant %s", test.path, got, want)
		}
	}
	for _, path := range []string{"", "a..b", "a.", "/spec/key", "a[0]", `a["b`, "pass*", "user.extra", "[*]"} {
		if _, err := redact.New([]string{path}, false); err == nil || !strings.Contains(err.Error(), strconv.Quote(path)) {
			t.Errorf("%q: got %v", path, err)
		}
	}
}

// FuzzApply checks that masking gives valid JSON, and is never missed by Suspect.
func FuzzApply(f *testing.F) {
	for _, test := range bodies {
		f.Add(test.resource == "secrets", test.body, "/?a=b&code=CANARY")
	}
	for _, text := range slices.Concat(maskedTexts, keptTexts) {
		f.Add(false, quoted(text), text)
	}
	f.Fuzz(func(t *testing.T, secret bool, body, text string) {
		body, err := jsonscan.Tidy([]byte(body))
		c := jsonscan.NewCursor(body)
		if c.Skip(); err != nil || !c.Done() {
			return
		}
		target := redact.Target{Verb: "patch", Resource: map[bool]string{true: "secrets", false: "things"}[secret]}
		text = strings.ToValidUTF8(text, "")
		status := `{"message":` + string(jsonscan.AppendString(nil, text)) + `}`
		got := applyOnce(t, rules(t, true), target, redact.Content{URI: text, Request: body, Status: status})
		if !json.Valid([]byte(got.Request)) || !json.Valid([]byte(got.Status)) {
			t.Errorf("invalid JSON: %+v", got)
		}
	})
}
