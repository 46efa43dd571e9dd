package console_test

import (
	"io/fs"
	"net/http"
	"os"
	"strings"
	"testing"

	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
	"kubeaudits.io/kube-audits/pkg/console/loopback"
)

func TestServing(t *testing.T) {
	server := servertest.Start(t)

	t.Run("every file has its type and the policy", func(t *testing.T) {
		servertest.Must(t, fs.WalkDir(os.DirFS("web"), ".", func(name string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() {
				return err
			}
			want, err := os.ReadFile("web/" + name)
			got := server.Get(t, loopback.ConsolePath+strings.TrimPrefix(name, "index.html"), "Accept", "text/html,*/*;q=0.8")
			if got.Code != http.StatusOK || string(got.Body) != string(want) || got.Header.Get("Content-Type") == "" ||
				!strings.HasPrefix(got.Header.Get("Content-Security-Policy"), "default-src 'none'") {
				t.Errorf("%s: %d, %v, %.100q", name, got.Code, got.Header, got.Body)
			}
			return err
		}))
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
