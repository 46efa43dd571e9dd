package apiserver_test

import (
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/coreos/go-oidc/v3/oidc/oidctest"

	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
)

const pushAccount = "push@project.example.com"

// issuer is an OIDC issuer on loopback.
type issuer struct {
	url      string
	key      *rsa.PrivateKey
	away     atomic.Bool
	requests atomic.Int32
}

func newRSAKey(t *testing.T) *rsa.PrivateKey {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	must(t, err)
	return key
}

func startIssuer(t *testing.T) *issuer {
	i := &issuer{key: newRSAKey(t)}
	keys := &oidctest.Server{PublicKeys: []oidctest.PublicKey{{PublicKey: i.key.Public(), KeyID: "1", Algorithm: oidc.RS256}}}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if i.requests.Add(1); i.away.Load() {
			w.WriteHeader(http.StatusBadGateway)
			return
		}
		keys.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	i.url = server.URL
	keys.SetIssuer(i.url)
	return i
}

// token is as Pub/Sub sends it, but for the changed claims.
func (i *issuer) token(t *testing.T, key *rsa.PrivateKey, changed map[string]any) string {
	claims := map[string]any{"iss": i.url, "aud": "ours", "sub": "1", "email": pushAccount, "email_verified": true, "exp": time.Now().Add(time.Hour).Unix()}
	maps.Copy(claims, changed)
	text, err := json.Marshal(claims)
	must(t, err)
	return oidctest.SignIDToken(key, "1", oidc.RS256, string(text))
}

func gkePush(cluster string, n int) []byte {
	return pubSubBody(fmt.Appendf(nil, `{"insertId":"%d","timestamp":"2026-03-01T23:00:00Z","resource":{"labels":{"cluster_name":%q}},`+
		`"protoPayload":{"serviceName":"k8s.io","methodName":"io.k8s.core.v1.pods.delete","resourceName":"core/v1/namespaces/a/pods/b",`+
		`"authenticationInfo":{"principalEmail":"dana@example.com"},"status":{}}}`, n, cluster))
}

func testPubSub(t *testing.T, s *servertest.Server, issuer *issuer) {
	good := issuer.token(t, issuer.key, nil)
	pusher := withToken(t, s, good)
	if n := issuer.requests.Load(); n != 0 {
		t.Errorf("the issuer got %d requests before the first token came", n)
	}
	issuer.away.Store(true)
	if got := pusher.Post(t, "gke/pubsub", gkePush("gke", 0)); got.Code != http.StatusServiceUnavailable {
		t.Errorf("without the issuer: %d %s", got.Code, got.Body)
	}
	issuer.away.Store(false)

	parts := strings.Split(good, ".")
	for _, test := range []struct {
		name, token, path string
		code              int
	}{
		{"wrong audience", issuer.token(t, issuer.key, map[string]any{"aud": "theirs"}), "gke/pubsub", 401},
		{"wrong account", issuer.token(t, issuer.key, map[string]any{"email": "other@project.example.com"}), "gke/pubsub", 401},
		{"unverified email", issuer.token(t, issuer.key, map[string]any{"email_verified": false}), "gke/pubsub", 401},
		{"expired", issuer.token(t, issuer.key, map[string]any{"exp": time.Now().Add(-time.Minute).Unix()}), "gke/pubsub", 401},
		{"wrong issuer", issuer.token(t, issuer.key, map[string]any{"iss": issuer.url + "/other"}), "gke/pubsub", 401},
		{"wrong key", issuer.token(t, newRSAKey(t), nil), "gke/pubsub", 401},
		{"no signature", parts[0] + "." + parts[1] + ".", "gke/pubsub", 401},
		{"the account's email as a token", pushAccount, "gke/pubsub", 401},
		{"no token", "", "gke/pubsub", 401},
		{"another route", good, "gke", 401},
		{"another cluster", good, "global/pubsub", 403},
		{"an event of another cluster", good, "-/pubsub", 403},
	} {
		if got := withToken(t, s, test.token).Post(t, test.path, gkePush("green", 0)); got.Code != test.code {
			t.Errorf("%s: %d %s", test.name, got.Code, got.Body)
		}
	}
	wantStored(t, s, "gke", 0)
	wantStored(t, s, "green", 0)

	// What can never be stored is acknowledged, or Pub/Sub would push it for days.
	for data, want := range map[string]string{`{"textPayload":"hello"}`: `"skipped":1`, `{"auditID":"cut`: `"rejected":1`} {
		if got := pusher.Post(t, "-/pubsub", pubSubBody([]byte(data))); got.Code != http.StatusOK || !strings.Contains(string(got.Body), want) {
			t.Errorf("%s: %d %s", data, got.Code, got.Body)
		}
	}

	const messages = 100
	before := issuer.requests.Load()
	var pushing sync.WaitGroup
	for n := range 2 * messages {
		pushing.Go(func() {
			// A machine that is starved may answer 429, after which Pub/Sub pushes again.
			for code := http.StatusTooManyRequests; code == http.StatusTooManyRequests; {
				got, err := pusher.Try(t.Context(), http.MethodPost, "/ingest/-/pubsub", strings.NewReader(string(gkePush("gke", n/2))))
				if code = got.Code; err != nil || code != http.StatusOK && code != http.StatusTooManyRequests {
					t.Errorf("%d %s %v", code, got.Body, err)
				}
			}
		})
	}
	pushing.Wait()
	wantStored(t, s, "gke", messages)
	if n := issuer.requests.Load() - before; n != 0 {
		t.Errorf("the keys were fetched %d more times", n)
	}
}
