// Package console serves the web console as the subresource consoles/main/proxy. Its page holds
// no records: it asks the public API for those, as its viewer.
package console

import (
	"context"
	"net/http"
	"strconv"
	"strings"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apiserver/pkg/registry/rest"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
)

const subresource = "proxy"

// Storage returns the storage of the resource and of its subresource, by their names.
func Storage() map[string]rest.Storage {
	return map[string]rest.Storage{auditsv1.ResourceConsoles: consoles{}, auditsv1.ResourceConsoles + "/" + subresource: proxy{}}
}

// consoles has no verbs. It exists because a subresource needs a parent.
type consoles struct{}

type proxy struct{ consoles }

var (
	_ rest.Scoper               = consoles{}
	_ rest.SingularNameProvider = consoles{}
	_ rest.Connecter            = proxy{}
)

func (consoles) New() runtime.Object     { return &auditsv1.Console{} }
func (consoles) Destroy()                {}
func (consoles) NamespaceScoped() bool   { return false }
func (consoles) GetSingularName() string { return "console" }

func (proxy) ConnectMethods() []string                          { return []string{http.MethodGet} }
func (proxy) NewConnectOptions() (runtime.Object, bool, string) { return nil, true, "" }

func (proxy) Connect(_ context.Context, name string, _ runtime.Object, responder rest.Responder) (http.Handler, error) {
	if name != auditsv1.ConsoleName {
		return nil, apierrors.NewNotFound(auditsv1.Resource(auditsv1.ResourceConsoles), name)
	}
	p, err := buildPage()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", p.contentSecurityPolicy)
		switch _, file, _ := strings.Cut(r.URL.Path, "/"+subresource); file {
		case "":
			addSlash(w, r)
		case "/", "/index.html":
			write(w, "text/html; charset=utf-8", []byte(strings.Replace(p.html, "{{now}}", strconv.FormatInt(time.Now().UnixMilli(), 10), 1)))
		default:
			responder.Error(apierrors.NewNotFound(auditsv1.Resource(auditsv1.ResourceConsoles+"/"+subresource), file))
		}
	}), err
}

// addSlash sends a browser to where the page's relative links work. The aggregator would turn a redirect into a 502.
func addSlash(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Refresh", "0; url="+subresource+"/?"+r.URL.Query().Encode())
	write(w, "text/plain; charset=utf-8", []byte("The console is at this path with a slash at its end.\n"))
}

func write(w http.ResponseWriter, contentType string, content []byte) {
	header := w.Header()
	header.Set("Content-Type", contentType)
	header.Set("Cache-Control", "no-store") // The page has the time in it.
	header.Set("Cross-Origin-Opener-Policy", "same-origin")
	header.Set("Referrer-Policy", "no-referrer")
	header.Set("X-Content-Type-Options", "nosniff")
	_, _ = w.Write(content) // It fails only if the client has left.
}
