package conn

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/ClickHouse/clickhouse-go/v2/lib/proto"

	"kubeaudits.io/kube-audits/pkg/engine"
	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
)

func TestEverySettingIsPinnedOrKnownToBeHarmless(t *testing.T) {
	t.Parallel()
	file, err := os.ReadFile("testdata/harmless-settings.txt")
	must(t, err)
	harmless := strings.Fields(regexp.MustCompile(`#.*`).ReplaceAllString(string(file), ""))
	conn := enginetest.Start(t, engine.Options{}).Connect(t)
	server, err := conn.ServerVersion()
	must(t, err)
	pinned := pinnedSettings(server.Version)

	var settings []struct{ Name, Type, Since string }
	must(t, conn.Select(t.Context(), &settings, `SELECT name AS Name, type AS Type, since AS Since FROM system.settings LEFT JOIN
		(SELECT change.name AS name, argMin(version, arrayMap(n -> toUInt32(n), splitByChar('.', version))) AS since
		FROM system.settings_changes ARRAY JOIN changes AS change GROUP BY name) AS added USING name WHERE NOT is_obsolete AND alias_for = ''`))
	for _, setting := range settings {
		_, isPinned := pinned[setting.Name]
		switch {
		case isPinned == slices.Contains(harmless, setting.Name):
			t.Errorf("%s must be either pinned or listed as harmless: read what it does", setting.Name)
		case !isPinned && strings.Contains(setting.Type, "OverflowMode") && !strings.HasPrefix(setting.Name, "query_cache"):
			t.Errorf("%s can end a query early, and must be pinned", setting.Name)
		}
		for since, group := range pins {
			if _, ok := group[setting.Name]; ok && !slices.Contains(olderThanTheirFirstChange, setting.Name) && !proto.CheckMinVersion(proto.ParseVersion(setting.Since), since) {
				t.Errorf("%s came in %s, and ClickHouse %v would refuse it", setting.Name, setting.Since, since)
			}
		}
		delete(pinned, setting.Name)
	}
	if len(pinned) > 0 || len(settings) == 0 {
		t.Errorf("among %d settings, the engine does not have %v", len(settings), pinned)
	}
}

// ClickHouse's list of changes begins with a new default for these, not with their birth.
var olderThanTheirFirstChange = []string{"async_insert"}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestFeaturesThatSomeVersionsGetWrongAreOffThere(t *testing.T) {
	for version, want := range map[proto.Version][2]any{{Major: 25, Minor: 8}: {0, 0}, {Major: 26, Minor: 1}: {0, 0}, {Major: 26, Minor: 5}: {1, 0}, {Major: 27}: {1, 1}} {
		pinned := pinnedSettings(version)
		if got := [2]any{pinned["enable_shared_storage_snapshot_in_query"], pinned["query_plan_optimize_lazy_materialization"]}; got != want {
			t.Errorf("%v gets %v, want %v", version, got, want)
		}
	}
}

func TestOldClickHouseIsRefused(t *testing.T) {
	for version, ok := range map[proto.Version]bool{{Major: 18, Minor: 16}: false, {Major: 25, Minor: 7, Patch: 9}: false, {Major: 25, Minor: 8}: true, {Major: 26, Minor: 1}: true} {
		if err := checkVersion(version); (err == nil) != ok || !ok && !strings.Contains(err.Error(), "25.8") {
			t.Errorf("%v: %v", version, err)
		}
	}
}
