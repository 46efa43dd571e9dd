package archive_test

import (
	"bytes"
	"encoding/json"
	"flag"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/klauspost/compress/zstd"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
)

var addSample = flag.String("add-sample", "", "write testdata/NAME in the current format")

// rareEvents use the fields that the sample log leaves empty. The last two are twins.
const rareEvents = `{"level":"Request","auditID":"<chosen>","stage":"Panic","requestURI":"/x?a=\u0000","verb":"patch",` +
	`"user":{"username":"审计","uid":"1","groups":["a",""],"extra":{"k":["v","w"]}},"authenticationMetadata":{"impersonationConstraint":"c"},` +
	`"impersonatedUser":{},"sourceIPs":["2001:0DB8::1","private"],"objectRef":{},"laterField":{"a":1e3},` +
	`"requestObject":[{"op":"add","value":1.50}],"responseObject":{},"annotations":{"a":""},"requestReceivedTimestamp":"2001-02-03T04:05:06.000007Z"}
{"auditID":"twin","verb":"create","requestObject":{"password":"a"},"requestReceivedTimestamp":"2026-01-02T03:04:05Z"}
{"auditID":"twin","verb":"create","requestObject":{"password":"b"},"requestReceivedTimestamp":"2026-01-02T03:04:05Z"}
`

// writeSample seals some records from before the archive, and others in two runs. The private key is not kept.
func writeSample(t *testing.T, dir string) site {
	t.Helper()
	s, data := newSite(t), t.TempDir()
	server := servertest.Start(t, "--data-dir", data)
	server.Ingest(t, "earlier", []byte(rareEvents))
	server.Stop()
	server = servertest.Start(t, s.flags("--data-dir", data, "--seal-existing")...)
	server.Ingest(t, "prod", servertest.SampleLog(t))
	s.awaitSealed(t, 77)
	server.Ingest(t, "prod", []byte(rareEvents))
	served, err := json.Marshal(records(t, server))
	must(t, err)
	server.Stop()

	must(t, os.CopyFS(filepath.Join(dir, "archive"), os.DirFS(s.dir)))
	write(t, filepath.Join(dir, "key.pub"), read(t, s.key+".pub"))
	write(t, filepath.Join(dir, "served.json"), served)
	expect(t, true, "Wrote", s.command("evidence", "--field-selector", "user.username=alice@example.com", "-o", filepath.Join(dir, "evidence.jsonl"))...)
	return site{dir: filepath.Join(dir, "archive"), key: filepath.Join(dir, "key")}
}

// A sample never changes. Every release verifies and restores each, and one that it has just written.
func TestArchivesOfEveryRelease(t *testing.T) {
	t.Parallel()
	if *addSample != "" {
		writeSample(t, filepath.Join("testdata", *addSample))
	}
	samples, _ := filepath.Glob("testdata/archive-*")
	if len(samples) == 0 {
		t.Fatal("there is no sample")
	}
	for _, dir := range append(samples, filepath.Dir(writeSample(t, t.TempDir()).dir)) {
		dir, err := filepath.Abs(dir)
		must(t, err)
		s := site{dir: filepath.Join(dir, "archive"), key: filepath.Join(dir, "key")}
		var want []auditsv1.KubernetesAudit
		must(t, json.Unmarshal(read(t, filepath.Join(dir, "served.json")), &want))
		expect(t, true, "Verified 80 records", s.command("verify", "--max-age", "0s")...)
		expect(t, true, "each is as it was sealed", "verify", "--evidence", filepath.Join(dir, "evidence.jsonl"), "--public-key", s.key+".pub")

		server := servertest.Start(t)
		expect(t, true, "Restored 1 record", s.command("restore", "--kubeconfig", server.Kubeconfig, "--cluster", "earlier", "--until", "2002-01-01")...)
		expect(t, false, "found 79 problems", s.command("verify", "--max-age", "0s", "--kubeconfig", server.Kubeconfig)...)
		expect(t, true, "Restored 80 records", s.command("restore", "--kubeconfig", server.Kubeconfig)...)
		expect(t, true, "The server has 80 records as sealed", s.command("verify", "--max-age", "0s", "--kubeconfig", server.Kubeconfig)...)
		// The files are also plain input for import.
		expect(t, true, "80 imported into clusters earlier (3), prod (77)", "import", "--kubeconfig", server.Kubeconfig, filepath.Join(s.dir, "records"))
		got, _ := json.Marshal(records(t, server))
		if wanted, _ := json.Marshal(want); !bytes.Equal(got, wanted) {
			t.Errorf("%s (-then +now): %s", dir, cmp.Diff(string(wanted), string(got)))
		}
		server.Stop()
	}
}

func sampleSite(t *testing.T) site {
	t.Helper()
	return site{dir: "testdata/archive-1/archive", key: "testdata/archive-1/key"}.copy(t)
}

func TestVerifyNamesWhatWasDone(t *testing.T) {
	t.Parallel()
	other := newSite(t)
	for name, tamper := range map[string]func(seals, files []string) (want string){
		"a changed file": func(_, files []string) string {
			data := read(t, files[0])
			data[20]++
			write(t, files[0], data)
			return filepath.Base(files[0]) + ", with"
		},
		"a record removed from a file": func(_, files []string) string {
			decoder, _ := zstd.NewReader(nil)
			encoder, _ := zstd.NewWriter(nil)
			lines, err := decoder.DecodeAll(read(t, files[0]), nil)
			must(t, err)
			write(t, files[0], encoder.EncodeAll(lines[bytes.IndexByte(lines, '\n')+1:], nil))
			return "it was changed"
		},
		"a removed file":  func(_, files []string) string { must(t, os.Remove(files[1])); return "it is missing" },
		"a replaced file": func(_, files []string) string { write(t, files[0], read(t, files[1])); return "it is a copy of" },
		"an added file":   func(_, files []string) string { write(t, files[0]+".more", nil); return ".more: it was added" },
		"a replayed file": func(_, files []string) string {
			write(t, files[0][:len(files[0])-len("0123456789abcdef.jsonl.zst")]+"0123456789abcdef.jsonl.zst", read(t, files[0]))
			return "0123456789abcdef.jsonl.zst: it was added"
		},
		"a changed seal": func(seals, _ []string) string {
			write(t, seals[1], bytes.Replace(read(t, seals[1]), []byte(`"time":"2`), []byte(`"time":"1`), 1))
			return "0000000002.seal: it was changed"
		},
		"a signature added to the last seal": func(seals, _ []string) string {
			write(t, seals[len(seals)-1], append(read(t, seals[len(seals)-1]), "— other AAAAAAAAAAAA\n"...))
			return "it was changed"
		},
		"a removed seal":  func(seals, _ []string) string { must(t, os.Remove(seals[1])); return "0000000002.seal: it is missing" },
		"a cut-off start": func(seals, _ []string) string { must(t, os.Remove(seals[0])); return "0000000001.seal: it is missing" },
		"a replayed seal": func(seals, _ []string) string { write(t, seals[2], read(t, seals[1])); return "it holds seal 2" },
		"a cut-off end":   func(seals, _ []string) string { must(t, os.Remove(seals[len(seals)-1])); return "the end is cut off" },
		"an emptied seal": func(seals, _ []string) string {
			write(t, seals[0], nil)
			return "0000000001.seal: it does not start with"
		},
		"an added seal": func(seals, _ []string) string {
			write(t, strings.Replace(seals[0], "0001.", "0999.", 1), read(t, seals[0]))
			return "0999.seal"
		},
		"reordered seals": func(seals, _ []string) string {
			first := read(t, seals[0])
			write(t, seals[0], read(t, seals[1]))
			write(t, seals[1], first)
			return "reordered or replayed"
		},
	} {
		s := sampleSite(t)
		want := tamper(s.files(t, "seals"), s.files(t, "records"))
		if out, ok := run(t, s.command("verify", "--max-age", "0s")...); ok || !strings.Contains(out, want) {
			t.Errorf("%s: want %q in:\n%s", name, want, out)
		}
	}

	s, kept := sampleSite(t), filepath.Join(t.TempDir(), "kept")
	expect(t, false, "signed with another key", site{dir: s.dir, key: other.key}.command("verify")...)
	expect(t, true, "Verified", s.command("verify", "--max-age", "0s", "--save-seal", kept)...)
	seals := s.files(t, "seals")
	must(t, os.Remove(seals[len(seals)-1]))
	expect(t, false, "the one that was kept is number", s.command("verify", "--max-age", "9999w", "--known-seal", kept)...)
}

func TestEvidence(t *testing.T) {
	t.Parallel()
	s, file := sampleSite(t), filepath.Join(t.TempDir(), "evidence")
	expect(t, false, "none of the 80 sealed records", s.command("evidence", "--field-selector", "user.username=nobody", "-o", file)...)
	expect(t, true, "Wrote", s.command("evidence", "--field-selector", "user.username=bob", "-o", file)...)
	evidence := string(read(t, file))
	if strings.Contains(evidence, `"user":{"username":"alice@`) || strings.Contains(evidence, `"secret":"`) {
		t.Errorf("it reveals more than was chosen:\n%s", evidence)
	}
	lines := slices.Collect(strings.Lines(evidence))
	last := len(lines) - 1
	for want, changed := range map[string]string{
		"was changed or added: seal": strings.Replace(evidence, `"username":"bob"`, `"username":"eve"`, 1),
		"it was changed or added":    strings.Replace(evidence, `"record":`, `"record":{"user":"eve"},"record":`, 1),
		"the seal: it was changed":   strings.Replace(evidence, `\"time\":\"2`, `\"time\":\"1`, 1),
		"is there twice":             strings.Join(lines[:last], "") + lines[last-1] + lines[last],
		"records were removed":       strings.Join(lines[:last-1], "") + lines[last],
		"cut off":                    strings.Join(lines[:last], ""),
		"not a file from":            "{}",
	} {
		write(t, file, []byte(changed))
		expect(t, false, want, "verify", "--evidence", file, "--public-key", s.key+".pub")
	}
	write(t, file, []byte(evidence))
	expect(t, false, "another key", "verify", "--evidence", file, "--public-key", newSite(t).key+".pub")
}
