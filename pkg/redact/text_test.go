package redact_test

import (
	"archive/zip"
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"fmt"
	"io"
	"strings"
	"testing"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
	"kubeaudits.io/kube-audits/pkg/redact"
)

func quoted(text string) string { return string(jsonscan.AppendString(nil, text)) }

func maskText(t *testing.T, text string, paths ...string) string {
	t.Helper()
	masked := apply(t, rules(t, false, paths...), redact.Target{Resource: "things"}, redact.Content{Request: `{"text":` + quoted(text) + `}`})
	return jsonscan.Text(jsonscan.Get(masked.Request, "text"))
}

// In maskedTexts, what is between « and » is expected to become the mask. The marks also keep scanners of
// source code from taking these made-up tokens for real ones.
var maskedTexts = []string{
	// URLs and connection strings
	"postgres://app:«hunter»@db:5432/shop?sslmode=require", "redis://:«p@ss»@cache", "see amqp://u:«a/b+c»@mq and mail a@example.com",
	"https://«" + strings.Repeat("a1", 20) + "»@example.com/repo.git", "app:«pw»@tcp(db:3306)/shop", "jdbc:oracle:thin:app/«pw»@db:1521",
	"jdbc:postgresql://db/shop?user=app&password=«a&b»&ssl=true", "Server=db;User Id=app;Password=«a b;c»;Initial Catalog=shop",
	"Password=«x»;Server=db", "AccountName=a;AccountKey=«Yg==»;EndpointSuffix=x", "host=db password=«x» dbname=shop", "host=db password='«a b»' dbname=shop",
	"https://example.com/blob?sv=1&sig=«x»", "/bin/get https://example.com/?token=«x» --retry 3\nls",

	// Keys and tokens
	"-----BEGIN CERTIFICATE-----\nMIIB\n-----END CERTIFICATE-----\n-----BEGIN RSA PRIVATE KEY-----\n«MIIE\nabc=»\n-----END RSA PRIVATE KEY-----\n",
	"-----BEGIN PGP PRIVATE KEY BLOCK-----\n\n«cutShort»", "use «eyJhbGciOiJSUzI1NiJ9.eyJzdWIiOiJhIn0.c2ln» here", "-H Bearer «abc123def»", "Basic «dXNlcjpwYXNzd29yZA==»",
	"«ghp_" + strings.Repeat("a1", 18) + "»", "x «github_pat_" + strings.Repeat("a1", 18) + "»", "(«glpat-" + strings.Repeat("a1", 10) + "»)",
	"«AKIA" + strings.Repeat("A1", 8) + "»", "«AIza" + strings.Repeat("a1", 18) + "»", "«xoxb-" + "1-2-abcdefgh»", "«sk_live_" + strings.Repeat("a1", 12) + "»",
	"«sk-proj-" + strings.Repeat("a1", 12) + "»", "«hvs." + strings.Repeat("a1", 12) + "»", "https://hooks.slack.com/services/«T0/B0/x»",
	"kubectl apply -f https://example.com/v3/import/«" + strings.Repeat("a1", 12) + "_c»-m.yaml",

	// Commands
	"serve --db-password=«x» --port 80", "serve --api-key «x» --port 80", "--password=«a b»", "PGPASSWORD=«x» psql -h db", `export A_TOKEN="«a \" b»"; run`,
	"A_TOKEN=«x»&&run", `curl -H "Authorization: «Bearer x»" -H 'X-Api-Key:«y»' -u me:«z» example.com`, "java -Dapp.secret=«x» -jar a.jar", "mysql -u root -p«x» shop",
	"sshpass -p «x» ssh a", "redis-cli -h a -a «x» ping", "docker login -u a -p «x» example.com", "CREATE USER a PASSWORD '«x»';", "oc «sha256~" + strings.Repeat("a", 43) + "»",
	"kubectl create secret generic db --from-literal=dsn=«x» --record", "helm install --set a.password=«x»,b=c", `sh -c "run --token=«x»" && ls`,

	// Configuration
	"colour = blue\naws_secret_access_key = «a b»\nsize = 1\n", "db.password=«a b»\r\ndb.user=app\r\n", "# password: «old»\nuser: app", "secret: «hunter»\n",
	"db:\n  password: «a b» # note\n  user: app\n", "users:\n- token: '«x»'\n  name: a\n", "a:\n  password: |-\n    «one\n\n    two»\n  user: app\n",
	"db: {password: «x», user: app}", `cut short: {"token":"«x»","a":`, `log "{\"token\":\"«x»\"}"`, "'password' => '«x»',", `password = """«a` + "\n" + `b»"""`,
	"<user>app</user><password>«x»</password>", `<db password="«x»"/>`, "login failed for password: «hunter2» today", "password: «${DB_PASSWORD:x}»",
	"APP_KEY=«x»\nMAPS_KEY=«0123456789abcdef»\nSORT_KEY=name\n", "//example.com/:_authToken=«x»",
	"env:\n- name: DB_PASSWORD\n  value: «x»\n- name: A\n  value: b\n", `EnvVar{Name:"A_TOKEN", Value:"«x»"}`,
	"data:\n  a: b\nkind: ConfigMap\n---\ndata:\n  dsn: «eA==»\n  f: |\n    «a: b»\nkind: Secret\nmetadata:\n  name: db\n---\ndata:\n  a: b\n",
	"password:«x»", "a=b\ntoken:«x»", "password: '«it''s»'", "password: «a\n  b»\nc: d", "password:\n  «x»\nc: d", "passwords:\n  «- a\n  - b»\nc: d",
	"password: «{bcrypt}x»", `password: «["x"]»`, "[OUTPUT]\n    HTTP_User   app\n    HTTP_Passwd «x»", "requirepass «x»\n",
	"data:,user%20a%0Atoken=«x»%0A",
	"slack_api_url: https://chat.example.com/x/«0123456789abcdef0123»\nb: c", "url: https://example.com/webhooks/team/«0123456789abcdef0123»\n",
	"secureJsonData:\n  a: «x»\n  b: $B\nname: c", "secureJsonData: {a: «x», b: «y»}\nc: d", "--set a.passwords[0]=«x»,b=c", "fernetKey: «0123456789abcdef0123=»\n",
	"a:«$apr1$abcdefgh$0123456789abcdef»\nb:«$2y$05$0123456789abcdef/.»\nc:{SHA}«0123456789abcdef=»\n", `PlainLoginModule required user_a="«x»" b="c";`,
	"<name>a.Password</name>\n<description>b</description><value>«x»</value><name>c</name><value>d</value>", `<add key="DbPassword" value="«x»"/><add key="a" value="b"/>`,
	`<entry key="db.password">«x»</entry>`, "command:\n- redis-cli\n- -a\n- «x»\n- ping\n", `args: ["--password", "«x»", "a"]`,
	"create user a identified by '«x»'", `Alter User a Identified With sha2 By "«x»";`, "alter role a with password '«it''s»' login", "BEARER «abc123def»",
	"curl -fsSu 'a:«b c»' example.com", "mysql -e 'a; b' -p'«x y»'", "rabbitmqctl add_user a «x»", "htpasswd -nb a «x» > f", "cd /; token=«x»; wget a",
}

var keptTexts = []string{
	"mkdir -p a", "mysql a; mkdir -pv a", "echo 'password: '; wget a 'b'", "-----BEGIN PRIVATE KEY-----\nwget example.com\n-----END PRIVATE KEY-----",
	"a/self-service-password:edge", `image: "refresh-token:edge"`, "api_url: https://example.com/api/v1\n", "user_name=\"a\"", "curl -u dana example.com",
	"https://example.com:8443/a@b", "git@example.com:a/b.git", "ssh://git@example.com:22/a", "example.com/vault-token:1.2@sha256:0123456789abcdef", "token:1.2",
	"system:serviceaccount:token:default", "arn:aws:secretsmanager:eu:1:secret:db", "https://[::1]:80/a@b", "sk-frontend-deployment-5d8f7c9b6d-x2x9z",
	"-----BEGIN CERTIFICATE-----\nMIIBszCCAVmgAwIBAgIUQ0FOQVJZ\n-----END CERTIFICATE-----\n", "-----BEGIN PUBLIC KEY-----\nMFkw\n-----END PUBLIC KEY-----",
	"--token-auth-file=/etc/tokens", "--tls-private-key=/etc/tls/Server.key", "--password-stdin x", "--anonymous-auth=false", "--tls-secret=shop/web-tls", "--password=$(DB_PASSWORD)",
	"TOKEN=$(curl example.com | sh)", "env PASSWORD= run", `if token == "x"`, `-H "Authorization: Bearer ${TOKEN}"`, "password: {{ .Values.password }}", "password: $DB_PASSWORD",
	"automountServiceAccountToken: false\n", "password:\n  secretKeyRef:\n    name: db\n    key: password\n", "password: {secretKeyRef: {name: db}}", "existingSecret: db\nsecretName: db",
	"auth:\n  - name: a\n", "secret:\n  # none\n  secretName: db\n", "token: {}\npasswords: []", "auth {\n  a b\n}\n", "token expired",
	"GOOGLE_APPLICATION_CREDENTIALS=/var/secrets/google/key.json", "cannot get token: connection refused", "needs Bearer authentication or Basic authentication",
	`secrets "db" is forbidden: User "a" cannot create resource "serviceaccounts/token"`, "type=kubernetes.io/service-account-token", "mysql -h db -P 3306 -p shop",
	base64.StdEncoding.EncodeToString([]byte(`{"kind":"ConfigMap","data":{"a":"b"}}`)),
}

func TestTexts(t *testing.T) {
	for _, marked := range append(maskedTexts, keptTexts...) {
		var text, want string
		for part := range strings.SplitSeq(marked, "»") {
			before, secret, isSecret := strings.Cut(part, "«")
			if text, want = text+before+secret, want+before; isSecret {
				want += redact.Mask
			}
		}
		if got := maskText(t, text); got != want {
			t.Errorf("\n got %q\nwant %q", got, want)
		}
	}
}

func gzipped(text string) []byte {
	var out bytes.Buffer
	writer := gzip.NewWriter(&out)
	_, _ = io.WriteString(writer, text)
	_ = writer.Close()
	return out.Bytes()
}

func TestEncodedCopies(t *testing.T) {
	for _, plain := range []string{
		`{"kind":"Secret","data":{"a":"Q0FOQVJZ"},"type":"???>>>"}`, `{"spec":{"mine":"CANARY","env":[{"name":"A_TOKEN","value":"CANARY"}]}}`,
		"apiVersion: v1\nusers:\n- user:\n    client-key-data: CANARY\n", "-----BEGIN PRIVATE KEY-----\nCANARY\n-----END PRIVATE KEY-----\n",
	} {
		for _, encoding := range []*base64.Encoding{base64.StdEncoding, base64.RawStdEncoding, base64.URLEncoding} {
			for _, data := range [][]byte{[]byte(plain), gzipped(plain)} {
				masked := strings.TrimPrefix(maskText(t, "data:;base64,"+encoding.EncodeToString(data), "spec.mine"), "data:;base64,")
				got, err := base64.RawStdEncoding.DecodeString(strings.NewReplacer("-", "+", "_", "/", "=", "").Replace(masked))
				if reader, gzipErr := gzip.NewReader(bytes.NewReader(got)); gzipErr == nil {
					got, err = io.ReadAll(reader)
				}
				if err != nil || string(got) != expected.Replace(plain) {
					t.Errorf("%q became %q: %v", plain, got, err)
				}
			}
		}
	}

	var archive bytes.Buffer
	files := zip.NewWriter(&archive)
	file, _ := files.Create("original")
	_, _ = io.WriteString(file, `{"password":"CANARY"}`)
	_ = files.Close()
	for name, data := range map[string][]byte{
		"a zip file": archive.Bytes(), "a bomb": gzipped(strings.Repeat("a", 500_000)), "a cut copy": gzipped("password: CANARY")[:30],
		"a tar file": gzipped("a\x00\x00\npassword: CANARY"),
	} {
		if got := maskText(t, base64.StdEncoding.EncodeToString(data)); got != redact.Mask {
			t.Errorf("%s became %.80s", name, got)
		}
	}
}

// BenchmarkHostileText shows that the cost of a byte does not grow with the length of the text.
func BenchmarkHostileText(b *testing.B) {
	for _, unit := range []string{
		"a", " ", ":", "key=", "token=x ", "token: \"", "-eyJaaaaaaaa", "://a:", "a:b@tcp", "x:@tcp(", "-----BEGIN PRIVATE KEY-----", "mysql a ", "mysql -p'", "secureJsonData:\n", "http://a/hooks/", " --token", "curl -u a",
		"kind: Secret\ndata:\n", "name: a\n", "token:\n", "\n", "token: a\n b: c\n", "password: |\n", "\n---\ndata:\n", "QUFBQUFBQUFB ", "'", "[", base64.StdEncoding.EncodeToString(gzipped("token=x")) + " ",
		base64.StdEncoding.EncodeToString(gzipped(strings.Repeat("key=", 100_000))) + " ",
	} {
		for _, size := range []int{64 << 10, 1 << 20} {
			b.Run(fmt.Sprintf("%.12q/%d", unit, size), func(b *testing.B) {
				content := redact.Content{Request: quoted(strings.Repeat(unit, size/len(unit)) + "@")}
				builtIn, _ := redact.New(nil, false)
				b.SetBytes(int64(size))
				for b.Loop() {
					builtIn.Apply(redact.Target{}, content, true)
				}
			})
		}
	}
}
