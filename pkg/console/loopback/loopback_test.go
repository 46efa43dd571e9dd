package loopback

import (
	"bufio"
	"context"
	"html"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"k8s.io/client-go/rest"
)

const recordsPath = apiPath + "kubernetes-audits"

// start puts a proxy before a server that reports what reaches it, and then keeps its answer open.
func start(t *testing.T) (*Proxy, <-chan *http.Request) {
	t.Helper()
	reached := make(chan *http.Request, 1)
	upstream := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		reached <- r
		_, _ = io.WriteString(w, "first event\n")
		w.(http.Flusher).Flush()
		<-r.Context().Done()
	}))
	t.Cleanup(upstream.Close)
	p, err := Start(t.Context(), &rest.Config{Host: upstream.URL + "/gateway", BearerToken: "the-user"}, 0)
	must(t, err)
	return p, reached
}

// send takes a method and a path, which goes out as it is, and headers in pairs of name and value.
func send(t *testing.T, p *Proxy, line string, headers ...string) (code int, header http.Header, firstLine string) {
	t.Helper()
	method, path, _ := strings.Cut(line, " ")
	request, err := http.NewRequestWithContext(t.Context(), method, "http://"+p.host, nil)
	must(t, err)
	request.URL.Opaque = path
	for i := 0; i < len(headers); i += 2 {
		request.Header.Add(headers[i], headers[i+1])
	}
	request.Host = request.Header.Get("Host")
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	must(t, err)
	defer response.Body.Close()
	firstLine, err = bufio.NewReader(response.Body).ReadString('\n')
	must(t, err)
	return response.StatusCode, response.Header, firstLine
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestWhatPasses(t *testing.T) {
	p, reached := start(t)
	key := func(more ...string) []string { return append(more, keyHeader, p.key) }
	cookie := func(more ...string) []string { return append(more, "Cookie", p.cookie.Name+"="+p.cookie.Value) }
	for _, test := range []struct {
		name, line string
		headers    []string
		want       int
	}{
		{"records with the key", "GET " + recordsPath, key("Sec-Fetch-Site", "same-origin", "Origin", "http://"+p.host), 200},
		{"a file with the cookie", "GET " + ConsolePath + "main.js", cookie(), 200},
		{"a followed link", "GET " + ConsolePath, cookie("Sec-Fetch-Site", "cross-site", "Sec-Fetch-Dest", "document"), 200},
		{"no secret", "GET " + recordsPath, nil, 403},
		{"a file with no secret", "GET " + ConsolePath, nil, 403},
		{"a wrong key", "GET " + recordsPath, []string{keyHeader, p.cookie.Value}, 403},
		{"a wrong cookie", "GET " + ConsolePath, []string{"Cookie", p.cookie.Name + "=x"}, 403},
		{"a wrong link", "GET /?key=x", nil, 403},
		{"the link with only the cookie", "GET /", cookie(), 403},
		{"records with only the cookie", "GET " + recordsPath, cookie(), 403},
		{"records by way of the files", "GET " + ConsolePath + "../../../kubernetes-audits", cookie(), 403},
		{"another host name", "GET " + recordsPath, key("Host", "example.com"), 403},
		{"another origin", "GET " + recordsPath, key("Origin", "http://127.0.0.1:1"), 403},
		{"another port's page", "GET " + recordsPath, key("Sec-Fetch-Site", "same-site"), 403},
		{"a frame", "GET " + ConsolePath, cookie("Sec-Fetch-Site", "same-site", "Sec-Fetch-Dest", "iframe"), 403},
		{"another API", "GET /api/v1/secrets", key(), 403},
		{"a longer group", "GET /apis/kubeaudits.io.example.com/v1/things", key(), 403},
		{"dots", "GET " + apiPath + "../../../api/v1/secrets", key(), 403},
		{"escaped dots", "GET " + apiPath + "%2e%2e/%2e%2e/apps/v1", key(), 403},
		{"escaped slashes", "GET " + apiPath + "..%2f..%2fapps", key(), 403},
		{"dots with a semicolon", "GET " + apiPath + "..;/..;/apps", key(), 403},
		{"a write", "DELETE " + recordsPath, key(), 405},
		{"a preflight", "OPTIONS " + recordsPath, nil, 405},
		{"an upgrade", "GET " + recordsPath, key("Connection", "Upgrade", "Upgrade", "websocket"), 405},
	} {
		t.Run(test.name, func(t *testing.T) {
			code, _, text := send(t, p, test.line, test.headers...)
			passed := len(reached) > 0
			if passed {
				<-reached
			}
			if code != test.want || passed != (test.want == http.StatusOK) {
				t.Errorf("got %d %q, passed on: %t; want %d", code, text, passed, test.want)
			}
		})
	}
}

func TestAWatchStreamsWithOnlyTheKubeconfigsIdentity(t *testing.T) {
	p, reached := start(t)
	const path = recordsPath + "?watch=true&verb=a;b"
	_, _, event := send(t, p, "GET "+path, keyHeader, p.key,
		"Authorization", "Bearer other", "Impersonate-User", "admin", "Cookie", "a=b", "Audit-Id", "x", "X-Forwarded-For", "192.0.2.1")
	got := <-reached
	if event != "first event\n" || got.RequestURI != "/gateway"+path {
		t.Errorf("got %q from %s", event, got.RequestURI)
	}
	want := http.Header{"Accept": {"application/json, */*"}, "Authorization": {"Bearer the-user"}, "User-Agent": {"kube-audits-console"}}
	got.Header.Del("Accept-Encoding")
	if diff := cmp.Diff(want, got.Header); diff != "" {
		t.Error(diff)
	}
}

func TestTheLinkHandsOverBothSecrets(t *testing.T) {
	p, _ := start(t)
	link, err := url.Parse(p.URL(url.Values{"namespace": {"shop"}, keyParameter: {"someone else's"}}))
	must(t, err)
	code, header, _ := send(t, p, "GET "+link.RequestURI())
	if to := header.Get("Location"); code != http.StatusSeeOther || to != ConsolePath+"?namespace=shop#key="+p.key {
		t.Errorf("%d to %s", code, to)
	}
	if cookie := header.Get("Set-Cookie"); !strings.Contains(cookie, p.cookie.Value) || strings.Contains(cookie, p.key) {
		t.Errorf("Set-Cookie: %s", cookie)
	}
}

func TestTheBrowserGetsTheLinkInAPrivateFile(t *testing.T) {
	bin, temp := t.TempDir(), t.TempDir()
	arguments := filepath.Join(bin, "arguments")
	opener := map[string]string{"darwin": "open", "linux": "xdg-open"}[runtime.GOOS]
	must(t, os.WriteFile(filepath.Join(bin, opener), []byte("#!/bin/sh\nprintf %s \"$*\" >"+arguments+"\n"), 0o700))
	t.Setenv("PATH", bin)
	t.Setenv("TMPDIR", temp)
	t.Setenv("DISPLAY", ":test")

	const link = "http://127.0.0.1:1/?key=secret&user=a"
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error, 1)
	go func() { done <- OpenBrowser(ctx, link) }()
	var path []byte
	for ; len(path) == 0 && len(done) == 0; time.Sleep(5 * time.Millisecond) {
		path, _ = os.ReadFile(arguments) // The opener may not have run yet.
	}
	page, err := os.ReadFile(string(path))
	must(t, err)
	info, err := os.Stat(string(path))
	must(t, err)
	if !strings.Contains(string(page), html.EscapeString(link)) || info.Mode() != 0o600 {
		t.Errorf("%s holds %s", info.Mode(), page)
	}
	cancel()
	must(t, <-done)
	if left, _ := os.ReadDir(temp); len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}
}
