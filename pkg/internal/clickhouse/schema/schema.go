// Package schema has the migrations, as frozen .sql files, and the names of the tables.
package schema

import (
	"embed"
	"fmt"
	"strings"
	"text/template"
	"time"
)

const (
	// Version is that of the schema which this program uses.
	Version = 2
	// Day is the time that a partition holds, in microseconds.
	Day = int64(24 * time.Hour / time.Microsecond)
	// DaysPerInsert keeps an insert of years of history under ClickHouse's limit on partitions.
	DaysPerInsert = 32
	// ClockSlack is how far the clocks that stamp arrivals may differ, or step back, without effect.
	ClockSlack = 10 * time.Second
)

//go:embed *.sql
var files embed.FS

var templates = template.Must(template.ParseFS(files, "*.sql"))

// FormatDay returns the day of a time in Unix microseconds.
func FormatDay(micros int64) string {
	return time.UnixMicro(micros).UTC().Format(time.DateOnly)
}

// Layout is how the tables are spread over ClickHouse nodes.
type Layout struct {
	Database   string
	Cluster    string
	Replicated bool
}

// Table returns a node's own table of this name.
func (l Layout) Table(name string) string {
	return "`" + l.Database + "`." + name
}

// Whole returns the table or view of this name with the rows of all shards.
func (l Layout) Whole(name string) string {
	if l.Cluster != "" {
		return l.Table("all_" + name)
	}
	return l.Table(name)
}

// NeedsEveryNode reports whether each node has a part of the trail that no other has.
func (l Layout) NeedsEveryNode() bool {
	return l.Cluster != "" && !l.Replicated
}

// String is stored with each migration, so that a server with other flags cannot mistake one shard for the whole.
func (l Layout) String() string {
	switch {
	case l.Replicated:
		return "replicated cluster " + l.Cluster
	case l.Cluster != "":
		return "cluster " + l.Cluster
	}
	return "single node"
}

// Migration returns the statements that bring the schema to a version from the one before.
//
// A released migration never changes. Every statement must be harmless to run twice, and at the same
// time as itself: that is all that coordinates replicas which start together, and what resumes a
// migration that was cut short.
func Migration(l Layout, version int) []string {
	return statements(l, fmt.Sprint(version, ".sql"))
}

// CopyOldRecords returns the statement that copies the records of schema 1 since a time into the current table.
func CopyOldRecords(l Layout, since int64) string {
	return fmt.Sprint(statements(l, "1-to-2.sql")[0], " WHERE time_us >= ", since)
}

func statements(l Layout, file string) []string {
	var script strings.Builder
	if err := templates.ExecuteTemplate(&script, file, l); err != nil {
		panic(err) // A test runs every file.
	}
	return strings.Split(strings.TrimSuffix(script.String(), ";\n"), ";\n\n")
}

// MarkApplied returns the statement that ends a migration.
func MarkApplied(l Layout, version int) string {
	return fmt.Sprintf("INSERT INTO %s SELECT %d, '%s', now()", l.Table("migrations"), version, l)
}

// DDL returns the statements that bring an empty ClickHouse, or one with any older schema, up to date.
// In a cluster they have to run on every node.
func DDL(l Layout) string {
	var script strings.Builder
	for version := 1; version <= Version; version++ {
		fmt.Fprintf(&script, "-- Schema version %d\n", version)
		for _, statement := range append(Migration(l, version), MarkApplied(l, version)) {
			script.WriteString(statement + ";\n\n")
		}
	}
	return script.String()
}
