package redact_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/url"
	"os/exec"
	"strings"
	"testing"

	"kubeaudits.io/kube-audits/pkg/redact"
)

// inEveryPlace masks a command as an exec, and as a container with the words split between command and args.
func inEveryPlace(t *testing.T, random *rand.Rand, words []string) []string {
	t.Helper()
	cut := random.IntN(len(words) + 1)
	container, _ := json.Marshal(map[string]any{"command": words[:cut], "args": words[cut:]})
	masked := apply(t, rules(t, false), redact.Target{Resource: "pods"},
		redact.Content{URI: "/exec?" + url.Values{"command": words}.Encode(), Request: strings.NewReplacer(`\u0026`, "&", `\u003c`, "<", `\u003e`, ">").Replace(string(container))})
	uri, _ := url.QueryUnescape(masked.URI)
	return []string{uri, masked.Request}
}

func pick[T any](random *rand.Rand, from ...T) T { return from[random.IntN(len(from))] }

func TestPlantedSecretsAreGone(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 2000 {
		words := strings.Fields(pick(random, "", "env A=b", "timeout 5", "kubectl exec db --") + " " + pick(random,
			"mysql -u root -p@", "/usr/bin/mariadb-dump -h redis-cli -p@", "redis-cli -h db -a @", "redis-cli AUTH @", "curl -u dana:@", "curl -sSu dana:@", "curl --user=dana:@",
			"mongosh -u root -p @", "serve --db-password @", "serve --API-KEY @", "serve --token=@", "sshpass -p @", "docker login -u a -p @", "sqlcmd -P @",
			"kubectl create secret generic a --from-literal dsn=@", "ldapsearch -w @", "htpasswd -b file dana @", "keytool -storepass @", "openssl rsa -passin pass:@", "mc alias set a http://b c @", "env PGPASSWORD=@ psql",
		) + " KEPT")
		secret, asScript := pick(random, "CANARY", "CANARY1", "a.CANARY/+=", "x;CANARY", "x&CANARY!"), random.IntN(2) == 0
		if asScript && (strings.ContainsAny(secret, ";&") || random.IntN(2) == 0) {
			secret = pick(random, `'`+secret+`'`, `"`+secret+`"`)
		}
		for i := range words {
			words[i] = strings.Replace(words[i], "@", secret, 1)
		}
		if asScript {
			words = []string{"sh", "-c", pick(random, "", "cd /; ", "set -e\n") + strings.Join(words, " ") + pick(random, "", " && ls", "\n")}
		}
		for _, got := range inEveryPlace(t, random, words) {
			if strings.Contains(got, "CANARY") || !strings.Contains(got, "KEPT") {
				t.Fatalf("%q became %s", words, got)
			}
		}
	}
}

// The system's shell says whether a planted command is one that runs.
func TestPlantedCommandsStay(t *testing.T) {
	random, ran := rand.New(rand.NewPCG(2, 2)), 0
	for range 400 {
		bait := pick(random, "token=x", "token=", "password: ", "password: |", "password:", `"token":"`, "--password", "--password x", "<password>", "-----BEGIN PRIVATE KEY-----",
			"mysql -px", "redis-cli -a", "curl -u a:", "http://a:b", "/a?token=x", "identified by ", "password ", "Authorization: Bearer abc123", "--from-literal=a=", "Password=a")
		bait = pick(random, "A=1 true "+bait, "true '"+bait+"'", `true "`+bait+`"`, "true\n"+strings.NewReplacer("mysql", "/no/mysql", "redis", "/no/redis", "curl", "/no/curl").Replace(bait))
		script := bait + fmt.Sprintf(pick(random, "; %s", ";%s", " && %s", "&&%s", "|%s", " | %s", "\n%s", "\n  %s", " & %s", "$(%s >&2)", "`%s >&2`"), "echo RAN KEPT") +
			pick(random, "", "; true 'a'", `; true "a"`, "; true a@b", "\ntrue -----END")
		shell := exec.CommandContext(t.Context(), "sh", "-c", script)
		shell.Dir = t.TempDir()
		if out, _ := shell.CombinedOutput(); !strings.Contains("\n"+string(out), "\nRAN KEPT\n") {
			continue
		}
		ran++
		for _, got := range inEveryPlace(t, random, []string{pick(random, "sh", "/bin/bash"), "-c", script}) {
			if !strings.Contains(got, "echo RAN KEPT") {
				t.Errorf("%q became %s", script, got)
			}
		}
	}
	if ran < 200 {
		t.Errorf("only %d scripts ran their command", ran)
	}
}

func TestPlantedImagesAndSubjectsStay(t *testing.T) {
	for _, bait := range []string{"password", "a/refresh-token", "ghp_" + strings.Repeat("a1", 18), "sk-" + strings.Repeat("a1", 18)} {
		for _, body := range []string{
			`{"containers":[{"name":"password","image":"` + bait + `:KEPT"}]}`,
			`{"subjects":[{"kind":"User","name":"--token"},{"kind":"User","name":"` + bait + `=KEPT"}],"roleRef":{"name":"` + bait + `: KEPT"}}`,
			`{"rules":[{"verbs":["--` + bait + `","*"],"resources":["--token","secrets"]}]}`,
			`[{"op":"add","path":"/subjects/0/name","value":"` + bait + `=KEPT"}]`,
		} {
			if got := apply(t, rules(t, false), redact.Target{Resource: "things"}, redact.Content{Request: body}).Request; got != body {
				t.Errorf("%s became %s", body, got)
			}
		}
	}
}
