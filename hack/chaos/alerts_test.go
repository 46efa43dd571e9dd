package chaos

import (
	"encoding/json"
	"flag"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
)

var alertmanagerProgram = flag.String("alertmanager", "", "Alertmanager, which is then given the alerts, and asked for them at the end")

// alertmanager is where the servers send alerts. Without the real one, their posts are only noted.
type alertmanager struct {
	url string

	mutex sync.Mutex
	noted map[string]bool
}

type alert struct {
	Labels map[string]string
}

func startAlertmanager(t *testing.T) *alertmanager {
	a := &alertmanager{noted: map[string]bool{}}
	if *alertmanagerProgram != "" {
		address, _ := freeAddress(t)
		config := filepath.Join(t.TempDir(), "config.yaml")
		must(t, os.WriteFile(config, []byte("{route: {receiver: none}, receivers: [{name: none}]}"), 0o600))
		command := exec.CommandContext(t.Context(), *alertmanagerProgram, "--config.file="+config, "--storage.path="+t.TempDir(), "--web.listen-address="+address, "--cluster.listen-address=")
		must(t, command.Start())
		t.Cleanup(func() { _ = command.Wait() })
		a.url = "http://" + address
		return a
	}
	listener := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { a.note(r.Body) }))
	t.Cleanup(listener.Close)
	a.url = listener.URL
	return a
}

func (a *alertmanager) note(list io.Reader) {
	var alerts []alert
	_ = json.NewDecoder(list).Decode(&alerts) // What cannot be read is missed at the end.
	a.mutex.Lock()
	defer a.mutex.Unlock()
	for _, each := range alerts {
		a.noted[each.Labels["user"]] = true
	}
}

// users returns those of all alerts so far.
func (a *alertmanager) users(t *testing.T) map[string]bool {
	if *alertmanagerProgram != "" {
		response, err := http.Get(a.url + "/api/v2/alerts")
		must(t, err)
		defer response.Body.Close()
		a.note(response.Body)
	}
	a.mutex.Lock()
	defer a.mutex.Unlock()
	return maps.Clone(a.noted)
}
