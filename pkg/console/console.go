// Package console serves the files of the web console as the subresource consoles/main/proxy. They hold
// no records: the page asks the public API for those, as its viewer.
package console

import (
	"context"
	"embed"
	"net/http"
	"path"
	"strings"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apiserver/pkg/registry/rest"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
)

//go:embed web
var files embed.FS

const subresource = "proxy"

// Under "kubectl proxy" the page shares its origin with the whole cluster API, so a script that got in
// through an audit field would act as the viewer. Trusted Types close every way from text to markup.
const contentSecurityPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// contentTypes does not come from package mime, whose answers depend on the machine.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".svg":  "image/svg+xml",
}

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
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, file, _ := strings.Cut(r.URL.Path, "/"+subresource)
		switch file {
		case "":
			addSlash(w, r)
			return
		case "/":
			file = "/index.html"
		}
		content, err := files.ReadFile("web" + file)
		if err != nil {
			responder.Error(apierrors.NewNotFound(auditsv1.Resource(auditsv1.ResourceConsoles+"/"+subresource), file))
			return
		}
		write(w, contentTypes[path.Ext(file)], content)
	}), nil
}

// addSlash sends a browser to where the page's relative links work. The aggregator would turn a redirect into a 502.
func addSlash(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Refresh", "0; url="+subresource+"/?"+r.URL.Query().Encode())
	write(w, "text/plain; charset=utf-8", []byte("The console is at this path with a slash at its end.\n"))
}

func write(w http.ResponseWriter, contentType string, content []byte) {
	header := w.Header()
	header.Set("Content-Type", contentType)
	header.Set("Content-Security-Policy", contentSecurityPolicy)
	header.Set("Cross-Origin-Opener-Policy", "same-origin")
	header.Set("Referrer-Policy", "no-referrer")
	header.Set("X-Content-Type-Options", "nosniff")
	_, _ = w.Write(content) // It fails only if the client has left.
}
