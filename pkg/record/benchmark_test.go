package record_test

import (
	"bytes"
	"errors"
	"io"
	"os"
	"testing"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
	"kubeaudits.io/kube-audits/pkg/record"
)

const leaseEvent = `{"kind":"Event","apiVersion":"audit.k8s.io/v1","level":"Metadata","auditID":"875fc2f5-fedc-4c88-a85f-98c35214d7ca",` +
	`"stage":"ResponseComplete","requestURI":"/apis/coordination.k8s.io/v1/namespaces/kube-system/leases/cert-manager-controller?timeout=5s",` +
	`"verb":"update","user":{"username":"system:serviceaccount:cert-manager:cert-manager","uid":"b9ff14e2-4107-4d94-90d1-c8db5b3aff8a",` +
	`"groups":["system:serviceaccounts","system:serviceaccounts:cert-manager","system:authenticated"]},"sourceIPs":["10.0.12.7"],` +
	`"userAgent":"cert-manager/v1.16.2 (linux/amd64) kubernetes/33df0f2/leader-election","objectRef":{"resource":"leases",` +
	`"namespace":"kube-system","name":"cert-manager-controller","uid":"c00d77a7-e37f-434c-ade0-0f9d2a9b7984","apiGroup":"coordination.k8s.io",` +
	`"apiVersion":"v1","resourceVersion":"48211977"},"responseStatus":{"metadata":{},"code":200},` +
	`"requestReceivedTimestamp":"2026-12-20T06:08:46.708061Z","stageTimestamp":"2026-12-20T06:08:46.713817Z",` +
	`"annotations":{"authorization.k8s.io/decision":"allow","authorization.k8s.io/reason":"RBAC: allowed by RoleBinding \"leaderelection/kube-system\" of Role \"leaderelection\" to ServiceAccount \"cert-manager/cert-manager\""}}`

func sampleLog(t testing.TB) []byte {
	t.Helper()
	data, err := os.ReadFile("../../artifacts/sample-audit.jsonl")
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// BenchmarkStreamAndDecode measures framing, decoding, redaction and identity. One operation is one event.
func BenchmarkStreamAndDecode(b *testing.B) {
	for name, lines := range map[string][]byte{"lease": []byte(leaseEvent + "\n"), "sample log": sampleLog(b)} {
		b.Run(name, func(b *testing.B) {
			input := bytes.Repeat(lines, 1+4<<20/len(lines))
			decoder, _ := record.NewDecoder(record.Redaction{})
			stream := jsonscan.NewStream(bytes.NewReader(input))
			b.SetBytes(int64(len(lines) / bytes.Count(lines, []byte("\n"))))
			b.ReportAllocs()
			var r record.Record
			for b.Loop() {
				item, err := stream.Next()
				if errors.Is(err, io.EOF) {
					stream.Reset(bytes.NewReader(input))
					item, _ = stream.Next()
				}
				if err := decoder.Decode("global", item.Data, &r); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
