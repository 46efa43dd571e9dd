package console_test

import (
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
	"kubeaudits.io/kube-audits/pkg/console/loopback"
)

func TestServing(t *testing.T) {
	server := servertest.Start(t)

	t.Run("the page is whole, and its policy allows only its own script", func(t *testing.T) {
		got := server.Get(t, loopback.ConsolePath, "Accept", "text/html,*/*;q=0.8")
		_, script, _ := strings.Cut(string(got.Body), `<script type="module">`)
		script, _, _ = strings.Cut(script, "</script>")
		sum := sha256.Sum256([]byte(script))
		policy := "default-src 'none'; script-src 'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "';"
		if got.Code != http.StatusOK || !strings.HasPrefix(got.Header.Get("Content-Security-Policy"), policy) || !strings.Contains(script, "audit-findings") {
			t.Errorf("%d, %v, %.300q", got.Code, got.Header, got.Body)
		}
		if left := regexp.MustCompile(`(?m)^@?import .*|\{\{\w+\}\}`).Find(got.Body); left != nil {
			t.Errorf("the page still has %s", left)
		}
	})

	t.Run("nothing else is served", func(t *testing.T) {
		for _, path := range []string{
			loopback.ConsolePath + "missing.js", loopback.ConsolePath + "ui", loopback.ConsolePath + "ui/",
			loopback.ConsolePath + "console.go", strings.Replace(loopback.ConsolePath, "main", "other", 1),
		} {
			if got := server.Get(t, path); got.Code != http.StatusNotFound {
				t.Errorf("%s: %d, %.100q", path, got.Code, got.Body)
			}
		}
	})

	t.Run("the path without its slash leads to the page", func(t *testing.T) {
		got := server.Get(t, strings.TrimSuffix(loopback.ConsolePath, "/")+"?user=a%27b")
		if refresh := got.Header.Get("Refresh"); got.Code != http.StatusOK || refresh != "0; url=proxy/?user=a%27b" {
			t.Errorf("%d, Refresh: %s", got.Code, refresh)
		}
	})
}
