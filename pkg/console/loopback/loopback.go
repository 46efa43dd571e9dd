// Package loopback lets a browser on this machine use the web console with a kubeconfig's identity.
//
// Nothing is passed on without one of two secrets, both of which the printed link hands to the browser.
// Records need the key, in a header: the page keeps it in localStorage, which is private to one port.
// The console's own page, to which a browser cannot add a header, needs a cookie. Every server on
// 127.0.0.1 may be sent that cookie, so it opens nothing else.
package loopback

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"log"
	"maps"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"path"
	"strconv"
	"time"

	"k8s.io/client-go/rest"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
)

const (
	apiPath = "/apis/" + auditsv1.GroupName + "/v1/"
	// ConsolePath is where an API server has the console.
	ConsolePath = apiPath + auditsv1.ResourceConsoles + "/" + auditsv1.ConsoleName + "/proxy/"

	keyParameter = "key"
	keyHeader    = "X-Console-Key"
)

// Proxy is a running proxy.
type Proxy struct {
	// host is 127.0.0.1 with the port.
	host     string
	key      string
	cookie   http.Cookie
	upstream http.Handler
}

// Start serves on a port of 127.0.0.1, or on any free one if that is 0, until the context ends.
func Start(ctx context.Context, config *rest.Config, port int) (*Proxy, error) {
	upstream, err := newUpstream(config)
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp4", net.JoinHostPort("127.0.0.1", strconv.Itoa(port)))
	if err != nil {
		return nil, fmt.Errorf("starting the console's proxy: %w", err)
	}
	p := &Proxy{host: listener.Addr().String(), key: rand.Text(), upstream: upstream, cookie: http.Cookie{
		Name: fmt.Sprint("kube-audits-", listener.Addr().(*net.TCPAddr).Port), Value: rand.Text(),
		Path: path.Clean(ConsolePath), HttpOnly: true, SameSite: http.SameSiteLaxMode,
	}}
	server := &http.Server{Handler: http.HandlerFunc(p.serve), ReadHeaderTimeout: 10 * time.Second}
	context.AfterFunc(ctx, func() { _ = server.Close() })
	go func() { _ = server.Serve(listener) }() // It returns when the server is closed.
	return p, nil
}

// URL returns the link that opens the console with the parameters of a view. It holds the key,
// so it must not go on a command line, which other users can read.
func (p *Proxy) URL(view url.Values) string {
	parameters := url.Values{}
	maps.Copy(parameters, view)
	parameters.Set(keyParameter, p.key)
	return "http://" + p.host + "/?" + parameters.Encode()
}

func newUpstream(config *rest.Config) (http.Handler, error) {
	target, _, err := rest.DefaultServerUrlFor(config)
	if err != nil {
		return nil, err
	}
	transport, err := rest.TransportFor(config)
	if err != nil {
		return nil, err
	}
	return &httputil.ReverseProxy{
		Transport:     transport,
		FlushInterval: -1,
		// The page shows every failure, and most are only requests that it has cancelled.
		ErrorLog: log.New(io.Discard, "", 0),
		Rewrite: func(r *httputil.ProxyRequest) {
			r.SetURL(target)
			// ReverseProxy drops the malformed parts of a query, and with them a filter. The server refuses them.
			r.Out.URL.RawQuery = r.In.URL.RawQuery
			// No header of the caller's passes: not its credentials, nor impersonation, nor an audit ID.
			r.Out.Header = http.Header{"Accept": {"application/json, */*"}, "User-Agent": {"kube-audits-console"}}
		},
		ModifyResponse: func(response *http.Response) error {
			response.Header.Del("Set-Cookie")
			response.Header.Del("Access-Control-Allow-Origin")
			return nil
		},
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, err error) {
			http.Error(w, "The API server cannot be reached: "+err.Error(), http.StatusBadGateway)
		},
	}, nil
}
