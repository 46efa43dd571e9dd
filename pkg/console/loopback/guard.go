package loopback

import (
	"crypto/subtle"
	"net/http"
	"path"
	"regexp"
	"strings"
)

const lockedMessage = "Open the link that \"kubectl audits console\" or \"kube-audits standalone\" printed. It changes at every start.\n" +
	"请打开 \"kubectl audits console\" 或 \"kube-audits standalone\" 输出的链接。每次启动时链接都会改变。"

// plainPath leaves out escapes, backslashes and semicolons, which servers on the way read differently.
var plainPath = regexp.MustCompile(`^[A-Za-z0-9/._-]+$`)

func (p *Proxy) serve(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("Cross-Origin-Resource-Policy", "same-origin")
	switch {
	case r.Host != p.host:
		// Any other name may be that of a site which has pointed its DNS at this machine.
		http.Error(w, "Use the address "+p.host+".", http.StatusForbidden)
	case r.Method != http.MethodGet || r.ContentLength != 0 || r.Header.Get("Upgrade") != "":
		w.Header().Set("Allow", http.MethodGet)
		http.Error(w, "Only plain GET requests pass.", http.StatusMethodNotAllowed)
	case p.fromAnotherPage(r):
		http.Error(w, "Requests of other web pages do not pass.", http.StatusForbidden)
	case r.URL.Path == "/":
		p.unlock(w, r)
	case !inAPIGroup(r.URL.EscapedPath()):
		http.Error(w, "Only paths under "+apiPath+" pass.", http.StatusForbidden)
	case equal(r.Header.Get(keyHeader), p.key):
		p.upstream.ServeHTTP(w, r)
	case strings.HasPrefix(r.URL.Path+"/", ConsolePath) && p.hasCookie(r):
		p.upstream.ServeHTTP(w, r)
	default:
		http.Error(w, lockedMessage, http.StatusForbidden)
	}
}

// fromAnotherPage allows a followed link, whose answer the linking page cannot read.
func (p *Proxy) fromAnotherPage(r *http.Request) bool {
	if origin := r.Header.Get("Origin"); origin != "" && origin != "http://"+p.host {
		return true
	}
	switch r.Header.Get("Sec-Fetch-Site") {
	case "", "none", "same-origin":
		return false
	}
	return r.Header.Get("Sec-Fetch-Dest") != "document" || (r.URL.Path != "/" && r.URL.Path != ConsolePath)
}

// unlock moves the key to the fragment, from where the page takes it out of the address bar.
func (p *Proxy) unlock(w http.ResponseWriter, r *http.Request) {
	view := r.URL.Query()
	if !equal(view.Get(keyParameter), p.key) {
		http.Error(w, lockedMessage, http.StatusForbidden)
		return
	}
	view.Del(keyParameter)
	http.SetCookie(w, &p.cookie)
	http.Redirect(w, r, ConsolePath+"?"+view.Encode()+"#"+keyParameter+"="+p.key, http.StatusSeeOther)
}

func (p *Proxy) hasCookie(r *http.Request) bool {
	cookie, err := r.Cookie(p.cookie.Name)
	return err == nil && equal(cookie.Value, p.cookie.Value)
}

func inAPIGroup(escaped string) bool {
	return strings.HasPrefix(escaped, apiPath) && plainPath.MatchString(escaped) && path.Clean(escaped) == strings.TrimSuffix(escaped, "/")
}

func equal(given, secret string) bool {
	return subtle.ConstantTimeCompare([]byte(given), []byte(secret)) == 1
}
