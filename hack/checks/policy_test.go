package checks

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
	auditv1 "k8s.io/apiserver/pkg/apis/audit/v1"
	"sigs.k8s.io/yaml"
)

func TestThePolicyForAFileLacksOnlyTheBodiesOfSecrets(t *testing.T) {
	var webhook, file auditv1.Policy
	for name, policy := range map[string]*auditv1.Policy{"audit-policy.yaml": &webhook, "audit-policy-file.yaml": &file} {
		text, err := os.ReadFile(filepath.Join("..", "..", "artifacts", name))
		if err == nil {
			err = yaml.UnmarshalStrict(text, policy)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	webhook.Rules = slices.DeleteFunc(webhook.Rules, func(rule auditv1.PolicyRule) bool {
		return rule.Level == auditv1.LevelRequestResponse && len(rule.Resources) == 1 && slices.Equal(rule.Resources[0].Resources, []string{"secrets"})
	})
	if diff := cmp.Diff(webhook, file); diff != "" {
		t.Errorf("the policies differ (-webhook +file):\n%s", diff)
	}
}
