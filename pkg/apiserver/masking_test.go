package apiserver_test

import (
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"

	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
	"kubeaudits.io/kube-audits/pkg/engine"
	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
	"kubeaudits.io/kube-audits/pkg/record"
)

var base64Run = regexp.MustCompile(`[A-Za-z0-9+/]{8,}`)

// showsCanary looks through any layers of base64 and gzip.
func showsCanary(data []byte) bool {
	if reader, err := gzip.NewReader(bytes.NewReader(data)); err == nil {
		data, _ = io.ReadAll(reader)
	}
	return bytes.Contains(data, []byte("CANARY")) || slices.ContainsFunc(base64Run.FindAll(data, -1), func(run []byte) bool {
		decoded, _ := base64.RawStdEncoding.AppendDecode(nil, run)
		return showsCanary(decoded)
	})
}

// plantable are secrets of each kind, as JSON.
var plantable = []string{
	`{"kind":"Secret","data":{"a":"Q0FOQVJZ"},"metadata":{"annotations":{"note":"CANARY"}}}`, `{"kind":"Route","spec":{"tls":{"key":"CANARY"}}}`,
	`{"name":"SHOP_API_KEY","value":"CANARY"}`, `{"name":"Proxy-Authorization","value":"CANARY"}`, `{"adminPassword":"CANARY"}`,
	`["run","--db-password","CANARY"]`, `"run --github-token=CANARY -v"`, `"postgres://app:CANARY@db/shop"`, `"Server=db;Pwd=CANARY;Pooling=true"`,
	`"-----BEGIN EC PRIVATE KEY-----\nCANARY\n-----END EC PRIVATE KEY-----"`, `"sent eyJhbGciOiJub25lIn0.e30.CANARY today"`,
	`"ghp_` + strings.Repeat("CANARY", 6) + `"`, `"[default]\nregion = eu\naws_secret_access_key = CANARY\n"`, `"smtp:\n  host: mail\n  password: CANARY\n"`,
	`"apiVersion: v1\nstringData:\n  dsn: CANARY\nkind: Secret\n"`,
}

// randomSecret wraps a secret as tools do: in JSON text, in base64, and in gzip.
func randomSecret(t *testing.T, random *rand.Rand) (secret any) {
	must(t, json.Unmarshal([]byte(plantable[random.IntN(len(plantable))]), &secret))
	for range random.IntN(3) {
		data, err := json.Marshal(object{"spec": secret})
		must(t, err)
		switch random.IntN(3) {
		case 0:
			secret = string(data)
		case 1:
			secret = base64.StdEncoding.EncodeToString(data)
		default:
			var packed bytes.Buffer
			writer := gzip.NewWriter(&packed)
			_, _ = writer.Write(data)
			must(t, writer.Close())
			secret = base64.RawStdEncoding.EncodeToString(packed.Bytes())
		}
	}
	return secret
}

// plant puts the secret in place of a random value, or beside it.
func plant(random *rand.Rand, value, secret any) any {
	switch v := value.(type) {
	case object:
		keys := append(slices.Sorted(maps.Keys(v)), "planted")
		// What was granted or run is never masked.
		keys = slices.DeleteFunc(keys, func(key string) bool {
			return slices.Contains([]string{"subjects", "roleRef", "rules", "image", "serviceAccountName", "capabilities"}, key)
		})
		key := keys[random.IntN(len(keys))]
		v[key] = plant(random, v[key], secret)
		return v
	case []any:
		v = append(v, nil)
		i := random.IntN(len(v))
		v[i] = plant(random, v[i], secret)
		return v
	}
	return secret
}

// plantedEvents are the sample log's events with bodies, each time with a secret at another place.
func plantedEvents(t *testing.T, count int) (events [][]byte) {
	random := rand.New(rand.NewPCG(11, 0))
	lines := slices.Collect(bytes.Lines(servertest.SampleLog(t)))
	for len(events) < count {
		var event object
		must(t, json.Unmarshal(lines[random.IntN(len(lines))], &event))
		part := []string{"requestObject", "responseObject", "laterField"}[random.IntN(3)]
		if event["requestObject"] == nil {
			continue
		}
		// The name of a created object is never masked, so it is no place for a secret.
		event["verb"], event["auditID"] = strings.Replace(event["verb"].(string), "create", "update", 1), fmt.Sprint(len(events))
		event[part] = plant(random, event[part], randomSecret(t, random))
		data, err := json.Marshal(event)
		must(t, err)
		events = append(events, append(data, '\n'))
	}
	return events
}

func TestPlantedSecretsAreMasked(t *testing.T) {
	t.Parallel()
	decoder, err := record.NewDecoder(record.Redaction{})
	must(t, err)
	for _, event := range plantedEvents(t, 1000) {
		var r record.Record
		must(t, decoder.Decode("global", event, &r))
		stored, err := json.Marshal(r)
		must(t, err)
		if !showsCanary(event) || showsCanary(stored) || r.UsualKey() != r.Key {
			t.Fatalf("%s\nbecame\n%s", event, stored)
		}
	}
}

func TestNoSecretIsStoredSpooledOrServed(t *testing.T) {
	t.Parallel()
	log, err := os.ReadFile("testdata/secrets.jsonl")
	must(t, err)
	log = append(log, bytes.Join(plantedEvents(t, 60), nil)...)
	events := bytes.Count(log, []byte("\n"))
	node, dir := enginetest.Start(t, engine.Options{}), t.TempDir()
	masking, open := installation{node}.serve(t, "--data-dir", dir), installation{node}.serve(t, "--redact=false")

	node.Stop()
	if response := masking.Post(t, "spooled", log); response.Code != http.StatusAccepted {
		t.Fatalf("%d %s", response.Code, response.Body)
	}
	if spooled := spoolContent(t, dir); bytes.Count(spooled, []byte("\n")) != events || showsCanary(spooled) {
		t.Errorf("the spool holds:\n%s", spooled)
	}
	node.Resume(t)
	awaitTotal(t, masking, events)
	awaitTotal(t, open, events)
	masking.Ingest(t, "stored", log)
	// The server that masks nothing shows what ClickHouse holds.
	if stored := open.Get(t, audits).Body; showsCanary(stored) || !bytes.Contains(stored, []byte("colour = blue")) {
		t.Errorf("ClickHouse holds:\n%s", stored)
	}

	// These stand for records that were stored under older rules.
	open.Ingest(t, "unmasked", log)
	awaitTotal(t, masking, 3*events)
	for _, path := range []string{audits, everyPage + "&size=500&pageno=1", audits + "?watch=1&timeoutSeconds=2"} {
		if answer := masking.Get(t, path).Body; showsCanary(answer) || !bytes.Contains(answer, []byte(`"unmasked"`)) {
			t.Errorf("%s answers:\n%s", path, answer)
		}
	}
	if !showsCanary(open.Get(t, audits).Body) {
		t.Error("records are masked although redaction is off")
	}
}

// spoolContent returns the records of spool files that have one frame each.
func spoolContent(t *testing.T, dataDir string) (content []byte) {
	decompressor, err := zstd.NewReader(nil)
	must(t, err)
	defer decompressor.Close()
	files, _ := filepath.Glob(filepath.Join(dataDir, "spool", "*"))
	for _, name := range files {
		file, err := os.ReadFile(name)
		must(t, err)
		const frameHeader = 8
		content, err = decompressor.DecodeAll(file[bytes.IndexByte(file, '\n')+1+frameHeader:len(file)-frameHeader], content)
		must(t, err)
	}
	return content
}
