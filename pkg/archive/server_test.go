package archive_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/spf13/pflag"

	"kubeaudits.io/kube-audits/pkg/apiserver"
	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
	"kubeaudits.io/kube-audits/pkg/engine"
	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
)

const day = 24 * time.Hour

func TestTwoReplicasAndSomeoneWithAccessToClickHouse(t *testing.T) {
	t.Parallel()
	s, node := newSite(t), enginetest.Start(t, engine.Options{})
	flags := s.flags("--clickhouse-dsn", enginetest.DSN("audits", node))
	first, second := servertest.Start(t, flags...), servertest.Start(t, flags...)
	for i, name := range []string{"deleted", "edited", "hidden", "readdressed", "copied", "kept"} {
		[]*servertest.Server{first, second}[i%2].Ingest(t, "prod", event("dana", name, time.Minute))
	}
	s.awaitSealed(t, 6)
	first.Stop()
	second.Ingest(t, "prod", event("dana", "later", time.Minute))
	s.awaitSealed(t, 7)
	compare := s.command("verify", "--kubeconfig", second.Kubeconfig)
	expect(t, true, "The server has 7 records as sealed", compare...)
	awaitCheck(t, second, "archive", "ok", "checked until")

	names := map[string]string{}
	for _, r := range records(t, second) {
		names[r.ObjectRef.Name] = r.Name
	}
	const alter, now = "ALTER TABLE audits.records ", " SETTINGS mutations_sync = 2"
	node.Exec(t, alter+"DELETE WHERE object_name = 'deleted'"+now)
	awaitCheck(t, second, "archive", "failed", names["deleted"]+": it was deleted")
	expect(t, true, "Restored 7 records", s.command("restore", "--kubeconfig", second.Kubeconfig)...)
	awaitCheck(t, second, "archive", "ok", "checked until")

	node.Exec(t,
		alter+"UPDATE details = replaceAll(details, 'dana', 'lee') WHERE object_name = 'edited'"+now,
		alter+"UPDATE user_agent = 'x' WHERE object_name = 'hidden'"+now,
		alter+"UPDATE address_tokens = '' WHERE object_name = 'readdressed'"+now,
		"INSERT INTO audits.records (* EXCEPT (id), id, minus_arrival) SELECT * EXCEPT (id), id + 1, minus_arrival FROM audits.records WHERE object_name = 'copied'"+
			" SETTINGS insert_allow_materialized_columns = 1")
	out, ok := run(t, compare...)
	for _, want := range []string{
		names["edited"] + ": it was edited", names["hidden"] + ": it was edited on the server: its column user_agent",
		names["readdressed"] + ": it was edited on the server: its column address_tokens", "it was added to the server", "found 4 problems",
	} {
		if ok || !strings.Contains(out, want) {
			t.Errorf("want %q in:\n%s", want, out)
		}
	}
}

func TestOutageRetentionAndANewKey(t *testing.T) {
	t.Parallel()
	s, data := newSite(t), t.TempDir()
	flags := []string{"--data-dir", data, "--routine-retention", "2d"}
	server := servertest.Start(t, s.flags(flags...)...)
	server.Ingest(t, "prod", event("dana", "first", 0))
	s.awaitSealed(t, 1)

	must(t, os.Rename(s.dir, s.dir+".away"))
	server.Ingest(t, "prod", slices.Concat(event("system:node:a", "routine", 5*day), event("dana", "old", 40*day)))
	awaitCheck(t, server, "archive", "failed", "the archive is gone")
	server.Stop()
	// Retention runs when a server starts, and has to wait for the archive.
	next := site{dir: s.dir, key: newSite(t).key}
	server = servertest.Start(t, next.flags(flags...)...)
	time.Sleep(2 * time.Second)
	if n := len(records(t, server)); n != 3 {
		t.Fatalf("retention left %d of 3 records, although two are not archived", n)
	}
	must(t, os.Rename(s.dir+".away", s.dir))
	awaitCheck(t, server, "archive", "ok", "sealed until")
	server.Stop()
	expect(t, false, "signed with another key", s.command("verify")...)
	both := s.command("verify", "--public-key", next.key+".pub")
	expect(t, true, "Verified 3 records", both...)

	server = servertest.Start(t, next.flags(append(flags, "--archive-retention", "30d")...)...)
	enginetest.Eventually(t, "retention drops the routine record", func() bool { return len(records(t, server)) == 2 })
	enginetest.Eventually(t, "the old file expires", func() bool { return len(s.files(t, "records")) == 2 })
	expect(t, true, "retention has dropped 1", append(both, "--kubeconfig", server.Kubeconfig)...)
	expect(t, true, "Expired, as the seals allow: 1 file", both...)
}

func TestALostVolume(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	lost := servertest.Start(t, s.flags()...)
	lost.Ingest(t, "prod", event("dana", "before", 0))
	lost.Stop()
	server := servertest.Start(t, s.flags()...)
	expect(t, true, "Restored 1 record", s.command("restore", "--kubeconfig", server.Kubeconfig)...)
	s.awaitSealed(t, 2)
	expect(t, true, "Verified", s.command("verify", "--kubeconfig", server.Kubeconfig)...)
}

// These have records with names 1, and in the table of schema 1.
func TestDataOfEarlierReleasesIsSealedAndRestored(t *testing.T) {
	t.Parallel()
	s, data := newSite(t), t.TempDir()
	must(t, exec.CommandContext(t.Context(), "tar", "-xzf", "../apiserver/testdata/schema-1-spool-1.tar.gz", "-C", data).Run())
	server := servertest.Start(t, s.flags("--data-dir", data, "--seal-existing")...)
	count := 0
	enginetest.Eventually(t, "all is sealed", func() bool {
		time.Sleep(time.Second)
		count = len(records(t, server))
		out, _ := run(t, s.command("verify", "--kubeconfig", server.Kubeconfig)...)
		return count > 100 && strings.Contains(out, fmt.Sprintf("The server has %d records", count)) && strings.Contains(out, "were sealed later")
	})
	fresh := servertest.Start(t)
	expect(t, true, fmt.Sprintf("Restored %d records", count), s.command("restore", "--kubeconfig", fresh.Kubeconfig)...)
	if diff := cmp.Diff(records(t, server), records(t, fresh)); diff != "" {
		t.Error(diff)
	}
}

func TestBadFlagsStopTheStart(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	sinks := func(text string) []string {
		file := filepath.Join(t.TempDir(), "sinks.yaml")
		write(t, file, []byte(text))
		return []string{"--forward-file", file}
	}
	for want, args := range map[string][]string{
		"needs --seal-key-file":  {"--archive", "file:///x"},
		"neither file:":          s.flags("--archive", "ftp://x/y"),
		"three slashes":          s.flags("--archive", "file://folder/x"),
		"not a directory":        s.flags("--archive", "file://"+s.key+"/x"),
		"unknown parameter":      s.flags("--archive", "s3://bucket/x?endpont=http://127.0.0.1:1"),
		"not a private key":      s.flags("--seal-key-file", s.key+".pub"),
		"at least 1d":            s.flags("--archive-retention", "3m"),
		"field url not found":    sinks(`sinks: [{name: a, url: "http://127.0.0.1:1"}]`),
		"either kubeconfig":      sinks(`sinks: [{name: a}]`),
		"otlp must be a URL":     sinks(`sinks: [{name: a, otlp: "collector:4318"}]`),
		"two sinks":              sinks(`sinks: [{name: a, otlp: "http://127.0.0.1:1"}, {name: a, otlp: "http://127.0.0.1:1"}]`),
		`sink "a": filter: line`: sinks(`sinks: [{name: a, otlp: "http://127.0.0.1:1", filter: "verb = get"}]`),
		"no such file":           sinks(`sinks: [{name: a, kubeconfig: missing}]`),
	} {
		options, flags := apiserver.NewStandaloneOptions(), pflag.NewFlagSet("", pflag.ContinueOnError)
		for _, set := range options.Flags().FlagSets {
			flags.AddFlagSet(set)
		}
		must(t, flags.Parse(append(args, "--data-dir", t.TempDir(), "--secure-port", "0")))
		if _, err := apiserver.New(t.Context(), options); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", args, err, want)
		}
	}
}
