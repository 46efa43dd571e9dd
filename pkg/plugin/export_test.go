package plugin

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"path/filepath"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"unicode"

	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
	"kubeaudits.io/kube-audits/pkg/internal/answers/export"
)

// oddFields are those whose stored text is not what the API serves, or is not safe for a terminal.
var oddFields = []string{
	`"annotations":{}`, `"annotations":{"b":null,"a":"\ud800 \u001b <&>"}`, `"annotations":{"z":"1","a":"2"}`,
	`"impersonatedUser":{}`, `"impersonatedUser":{"username":"b","groups":["","\"","a\\b"],"extra":{"a":null,"b":[null,"c"],"d":[]}}`,
	`"userAgent":"` + "\u009b\u202e\u007f 世界 \U000e0001" + `\u001b[2J\n\t"`, `"sourceIPs":[""]`, `"sourceIPs":["::1","a\",\n\"b"]`,
	`"responseStatus":{"code":0}`, `"responseStatus":{"metadata":{},"code":0}`, `"responseStatus":{"metadata":{},"code":201}`, `"responseStatus":{}`,
	`"responseStatus":{"status":"Failure","message":"","code":403}`, `"responseStatus":{"code":409,"details":{"name":"x","causes":[{"field":"f"}]}}`,
	`"requestObject":[{"op":"add","value":12345678901234567890.0e0}]`, `"responseObject":{"a":"` + "\u2028\u0085" + `","continue":"x"}`,
	`"unknown":{"a":1},"authenticationMetadata":{"b":2}`, `"stageTimestamp":"2031-01-01T00:00:00.5Z"`,
	`"requestObject":{"spec":{"containers":[{"env":[{"name":"DB_PASSWORD","value":"planted-secret"}]}]}}`,
}

// through returns the plugin's view of the server behind a proxy, as kube-apiserver is one. It counts the answers in lines.
func (b *bench) through(t *testing.T, rewrite func(*httputil.ProxyRequest), cutAfter int64) (*bench, *atomic.Int32) {
	server, err := url.Parse(b.Config.Host)
	servertest.Must(t, err)
	var answers atomic.Int32
	proxy := httptest.NewServer(&httputil.ReverseProxy{
		Transport: b.HTTP.Transport, ErrorLog: log.New(io.Discard, "", 0),
		Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(server); rewrite(r) },
		ModifyResponse: func(response *http.Response) error {
			if response.Header.Get("Content-Type") == export.MediaType {
				answers.Add(1)
				if cutAfter > 0 {
					response.Body = struct {
						io.Reader
						io.Closer
					}{io.MultiReader(io.LimitReader(response.Body, cutAfter), iotest.ErrReader(io.ErrUnexpectedEOF)), response.Body}
				}
			}
			return nil
		},
	})
	t.Cleanup(proxy.Close)
	kubeconfig := writeFile(t, filepath.Join(t.TempDir(), "kubeconfig"),
		fmt.Sprintf(`{current-context: a, contexts: [{name: a, context: {cluster: a}}], clusters: [{name: a, cluster: {server: %q}}]}`, proxy.URL))
	return &bench{Server: &servertest.Server{Client: &servertest.Client{Kubeconfig: kubeconfig}}, cache: b.cache}, &answers
}

func jsonValues(t *testing.T, lines string) (values []any) {
	for line := range strings.Lines(lines) {
		var value any
		decoder := json.NewDecoder(strings.NewReader(line))
		decoder.UseNumber()
		servertest.Must(t, decoder.Decode(&value))
		values = append(values, value)
	}
	return values
}

// The oracle is the list of typed objects, which is all that an older server gives.
func TestAnExportEqualsTheList(t *testing.T) {
	dir, random := t.TempDir(), rand.New(rand.NewPCG(1, 1))
	b := newBench(t, "--data-dir", dir, "--redact=false")
	var events bytes.Buffer
	for i := range 13_000 {
		odd := oddFields[random.IntN(len(oddFields))]
		if i%3000 == 0 {
			odd = `"requestObject":{"large":"` + strings.Repeat("x", 600_000) + `"}`
		} else if i%16 == 0 {
			// This is far longer as JSON than the store knows, so a small window overflows.
			odd = `"userAgent":"` + strings.Repeat(`\u0001`, 2500) + `"`
		}
		// Many share their time, and so windows end among equal times.
		fmt.Fprintf(&events, `{"level":"Request","auditID":"%d","verb":"create","requestURI":"/a","user":{"username":"u%d"},`+
			`"objectRef":{"resource":"pods","namespace":%q},"requestReceivedTimestamp":%q,%s}`+"\n", i, i%2, []string{"shop", "web", "web"}[i%3], b.at(100*random.IntN(50)), odd)
	}
	b.Ingest(t, "global", events.Bytes())
	b.Ingest(t, "global", events.Bytes()[:bytes.LastIndexByte(events.Bytes()[:events.Len()/4], '\n')])
	b.Ingest(t, "other", servertest.SampleLog(t))
	b.Stop()
	b = newBench(t, "--data-dir", dir)

	old, fromOld := b.through(t, func(r *httputil.ProxyRequest) { r.Out.Header.Set("Accept", "application/json") }, 0)
	for _, test := range []struct {
		name, flags string
		rewrite     func(*httputil.ProxyRequest)
		cutAfter    int64
		answers     int32
		beside      bool
	}{
		{name: "all", flags: "--limit=0", answers: 1},
		{name: "a limit, beside another export", flags: "--limit=7500 --user=u0 --user=u1", answers: 1, beside: true},
		{name: "a tenant, compressed", flags: "--limit=0 -n shop", rewrite: (*httputil.ProxyRequest).SetXForwarded, answers: 1},
		{name: "cut again and again", flags: "--limit=0 -n shop", cutAfter: 1_500_000, answers: 3},
		{name: "cut before any checkpoint", flags: "--limit=4000", cutAfter: 1000, answers: 2},
	} {
		t.Run(test.name, func(t *testing.T) {
			if test.rewrite == nil {
				test.rewrite = func(*httputil.ProxyRequest) {}
			}
			proxied, answers := b.through(t, test.rewrite, test.cutAfter)
			args := strings.Fields("search -o=jsonl " + test.flags)
			wantText, wantNotes := old.run(t, args...)
			if test.beside {
				request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, b.Config.Host+"/apis/kubeaudits.io/v1/kubernetes-audits?fieldSelector=since%3D0", nil)
				servertest.Must(t, err)
				request.Header.Set("Accept", export.MediaType)
				unread, err := b.HTTP.Do(request)
				servertest.Must(t, err)
				defer unread.Body.Close()
			}
			text, notes := proxied.run(t, args...)
			want, got := jsonValues(t, wantText), jsonValues(t, text)
			if len(got) != len(want) || len(want) < 4000 || notes != wantNotes || answers.Load() < test.answers || fromOld.Load() != 0 {
				t.Fatalf("got %d records in %d answers and %q, want %d and %q", len(got), answers.Load(), notes, len(want), wantNotes)
			}
			for i := range want {
				if !reflect.DeepEqual(got[i], want[i]) {
					t.Fatalf("record %d is\n%.900s\nnot\n%.900s", i, fmt.Sprint(got[i]), fmt.Sprint(want[i]))
				}
			}
			if strings.Contains(text, "planted-secret") || strings.ContainsFunc(text, func(r rune) bool { return r != '\n' && !unicode.IsGraphic(r) }) {
				t.Error("the export has a secret, or a character that a terminal acts on")
			}
		})
	}

	for path, want := range map[string]int{
		"kubernetes-audits?fieldSelector=typo%3D1": http.StatusBadRequest, "kubernetes-audits?continue=x": http.StatusBadRequest,
		"kubernetes-audits?limit=x": http.StatusBadRequest, "namespaces/shop/kubernetes-audits": http.StatusNotFound,
	} {
		if response := b.Get(t, "/apis/kubeaudits.io/v1/"+path, "Accept", export.MediaType+", application/json"); response.Code != want {
			t.Errorf("%s answered %d, not %d: %.200s", path, response.Code, want, response.Body)
		}
	}
}
