package schema

import (
	"crypto/sha256"
	"fmt"
	"strings"
	"testing"
)

// The sums are of the statements that the releases have run. A change of the schema is a new file.
func TestReleasedMigrationsNeverChange(t *testing.T) {
	layouts := []Layout{{Database: "d"}, {Database: "d", Cluster: "c"}, {Database: "d", Cluster: "c", Replicated: true}}
	released := [Version][]string{
		{"07f9f014b950b1295c74f27aa5454e00", "4d4d831309fb9ffa55501e61be003ad3", "04c947eebdcbbb801d6d2d5d5a1756b9"},
		{"a4ee14bf1909c84b601de1fe85fbaa73", "9d274c6ac0efca2e208e046c2b1edbb8", "94136d5c5ba3f85f3db1dce795a20b92"},
	}
	for i, sums := range released {
		for j, l := range layouts {
			if got := fmt.Sprintf("%.16x", sha256.Sum256([]byte(strings.Join(Migration(l, i+1), ";")))); got != sums[j] {
				t.Errorf("%d.sql has changed for a %s: its sum is %s", i+1, l, got)
			}
		}
	}
}
