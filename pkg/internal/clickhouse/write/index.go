package write

import (
	"context"
	"fmt"
	"time"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/nodes"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/row"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/schema"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqlgen"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqltext"
)

// IndexFinishedDays has ClickHouse start to build the index of text and the rollup of hours, if a finished day lacks
// them. It reports whether the table has them defined. It is for a store on one node.
//
// They cost half as much as all the rest of storing a record, so neither inserts nor merges build them. ClickHouse
// reads the parts that lack them whole, and gives the same answer.
func IndexFinishedDays(ctx context.Context, s *nodes.Set) (defined bool, err error) {
	h := s.Health()
	if !h.Moved {
		return false, h.Outage
	}
	// A part's data_version passes its blocks when the statement below has been applied to it. A day is finished once it
	// is past, and has been one part for a while, or has stayed several for longer than ClickHouse waits to merge them.
	const settled, unmergeable = 10 * time.Minute, 2 * time.Hour
	ours := "table = 'records' AND database = " + sqltext.Quote(s.Layout.Database)
	var finished, lacking, running uint64
	err = h.Nodes[0].Query(ctx, fmt.Sprintf("SELECT count(), countIf(lacks), assumeNotNull((SELECT count() FROM system.mutations WHERE NOT is_done AND %[1]s)),"+
		" toBool(assumeNotNull((SELECT count() FROM system.projections WHERE %[1]s)))"+
		" FROM (SELECT max(data_version <= max_block_number) AS lacks FROM system.parts WHERE active AND %[1]s"+
		" AND toInt64OrZero(substringIndex(partition_id, '-', 1)) < %d GROUP BY partition_id HAVING now() - max(modification_time) > if(count() = 1, %.0f, %.0f))",
		ours, time.Now().UnixMicro()/schema.Day, settled.Seconds(), unmergeable.Seconds()), conn.Into(&finished, &lacking, &running, &defined))
	if err != nil || finished == 0 || defined && lacking == 0 || running > 0 || h.LowOnDisk {
		return defined, err
	}
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	alter := "ALTER TABLE " + s.Layout.Table("records")
	return true, h.Nodes[0].Exec(ctx,
		alter+" MODIFY SETTING exclude_materialize_skip_indexes_on_merge = "+sqltext.Quote(row.TextIndex)+
			", materialize_projections_on_insert = 0, deduplicate_merge_projection_mode = 'drop'",
		alter+" ADD INDEX IF NOT EXISTS "+row.TextIndexSQL+", ADD PROJECTION IF NOT EXISTS "+sqlgen.RollupSQL,
		// Naming a partition would save nothing: ClickHouse renames every part either way, and builds only what one lacks.
		alter+" MATERIALIZE INDEX "+row.TextIndex+", MATERIALIZE PROJECTION "+sqlgen.Rollup)
}
