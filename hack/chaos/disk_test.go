//go:build smalldisk

package chaos

import (
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
)

func TestAFullDiskFreesItself(t *testing.T) {
	e := startEmbedded(t, filepath.Join(*smallDisk, "data"))
	event := func(id int, at time.Time, bytes int) []byte {
		noise := make([]byte, bytes)
		_, _ = rand.Read(noise)
		return fmt.Appendf(nil, `{"auditID":"%d","stage":"ResponseComplete","verb":"create","user":{"username":"u"},"requestReceivedTimestamp":%q,"requestObject":{"noise":%q}}`,
			id, at.Add(time.Duration(id)*time.Microsecond).Format(time.RFC3339Nano), hex.EncodeToString(noise))
	}
	for id := range 40 {
		e.Ingest(t, "global", event(id, time.Now().AddDate(0, 0, -2-id/10), 1<<20))
	}
	e.awaitReserve(t)
	expectInJournal := func(id int) {
		t.Helper()
		response := e.Get(t, fmt.Sprint(records, "?fieldSelector=auditID=", id))
		if !strings.Contains(string(response.Body), `"noise"`) {
			t.Fatalf("a record of the journal is not read: %d %s %s", response.Code, response.Header["Warning"], response.Body)
		}
	}

	e.Ingest(t, "global", event(100, time.Now(), 10))
	e.Ingest(t, "global", event(101, time.Now(), 10))
	defer fillDisk(t)()
	expectInJournal(100)
	if response := e.Post(t, "global", event(102, time.Now(), 10)); response.Code != http.StatusServiceUnavailable || !strings.Contains(string(response.Body), "full") {
		t.Errorf("a post to a full disk got %d %s", response.Code, response.Body)
	}

	e.kill()
	defer fillDisk(t)()
	e.start(t, "--retention-size=15Mi")
	expectInJournal(101)
	enginetest.Eventually(t, "retention has made room", func() bool { return e.Post(t, "global", event(103, time.Now(), 10)).Code == http.StatusOK })
	expectInJournal(103)
}
