//go:build samples

package logfile_test

import (
	"os"
	"path/filepath"
	"testing"
)

// TestPublicSamples reads real logs of other projects, which are not part of this repository.
func TestPublicSamples(t *testing.T) {
	folder := os.Getenv("KUBE_AUDITS_SAMPLES")
	if folder == "" {
		t.Fatal("set KUBE_AUDITS_SAMPLES to the folder of sample logs")
	}
	for name, want := range map[string]int{
		"kube-apiserver-1.37/activity.jsonl":   74,
		"audit2rbac/demo-2017-full.log":        757,
		"openshift/audit_in.log":               100,
		"openshift/raw_audit_kubernetes.json":  1,
		"openshift/viaq_audit_kubernetes.json": 1,
		"openshift/otlp_audit_kube.json":       3,
		"aks/event.json":                       22,
		"aks/sample_EventHubs_event.json":      1,
		"gke/container_recorder_test_1_1.yaml": 1,
		"gke/container_recorder_test_1_2.yaml": 1,
		"gke/container_recorder_test_1_3.yaml": 1,
	} {
		data, err := os.ReadFile(filepath.Join(folder, name))
		if err != nil {
			t.Fatal(err)
		}
		records, problems := read(t, string(data))
		if len(records) != want || len(problems) > 0 {
			t.Errorf("%s: %d events, want %d; problems: %q", name, len(records), want, problems)
		}
		for _, r := range records {
			if r.Verb == "" || r.RequestURI == "" || r.Level == "" || r.Level == "default" {
				t.Errorf("%s: incomplete record %+v", name, r)
			}
		}
	}
}
