package nodes

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/schema"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqltext"
)

// A note is a lasting fact about the store. Notes are rows of version 0 in the table "migrations": the
// server may write those with no right but INSERT, a backup takes them along, and a release that knows no
// notes overlooks them. Every node of a cluster has all of them, but for each other's noteSelf.
type note struct {
	kind, value string
	// at is when the note was first written, in Unix seconds.
	at int64
}

// The kinds of notes, and what their values are.
const (
	noteStore     = "store"     // The seed of the store's Identity.
	noteInherited = "inherited" // The same, if the store is older than its identity.
	noteSelf      = "self"      // The ID of the node that has this note.
	noteMember    = "member"    // The ID of a node that has held a part of the trail.
	noteLost      = "lost"      // The ID of a store or member whose loss the operator has accepted.
	// MarkMoved has the time from which no record is only in the table of schema 1. Only a view reads it.
	MarkMoved = "moved"
)

// Marks are notes of a time in Unix microseconds, of which only the latest of each kind counts.
const (
	MarkDropped        = "dropped"         // Records before it were dropped.
	MarkDroppedRoutine = "dropped-routine" // Routine records before it were dropped.
	MarkResharded      = "resharded"       // A node was added then.
)

func newMark(kind string, micros int64) note {
	return newNote(kind, strconv.FormatInt(micros, 10))
}

// mark returns the time of a mark, or 0.
func (all notes) mark(kind string) int64 {
	micros, _ := strconv.ParseInt(all.first(kind).value, 10, 64)
	return micros
}

// Mark returns the time of a mark, or 0.
func (h *Health) Mark(kind string) int64 {
	return h.notes.mark(kind)
}

// LastLoss returns when a loss of records was last accepted, in Unix microseconds, or 0.
func (h *Health) LastLoss() (micros int64) {
	for _, n := range h.notes.of(noteLost) {
		micros = max(micros, n.at*1e6)
	}
	return micros
}

// AddMark writes a mark on some nodes.
func (s *Set) AddMark(ctx context.Context, kind string, micros int64, on ...*conn.Node) error {
	return conn.InParallel(on, func(n *conn.Node) error { return addNotes(ctx, n, s.Layout, newMark(kind, micros)) })
}

type notes []note

func newNote(kind, value string) note {
	return note{kind: kind, value: value, at: time.Now().Unix()}
}

// of returns the notes of one kind.
func (all notes) of(kind string) notes {
	return slices.DeleteFunc(slices.Clone(all), func(n note) bool { return n.kind != kind })
}

// first returns the oldest note of a kind, or the zero note.
func (all notes) first(kind string) (oldest note) {
	for _, n := range all {
		if n.kind == kind && (oldest.kind == "" || n.at < oldest.at) {
			oldest = n
		}
	}
	return oldest
}

func (all notes) has(kind, value string) bool {
	return slices.ContainsFunc(all, func(n note) bool { return n.kind == kind && n.value == value })
}

// with adds the notes that are new.
func (all notes) with(more ...note) notes {
	for _, n := range more {
		if n.kind == MarkDropped || n.kind == MarkDroppedRoutine || n.kind == MarkResharded {
			if (notes{n}).mark(n.kind) <= all.mark(n.kind) {
				continue
			}
			all = slices.DeleteFunc(slices.Clone(all), func(old note) bool { return old.kind == n.kind })
		}
		if !all.has(n.kind, n.value) {
			all = append(slices.Clip(all), n)
		}
	}
	return all
}

// migrationsTable is a node's table "migrations".
type migrationsTable struct {
	// exists is false if there is no such table.
	exists  bool
	version int
	madeFor string
	// created is when the schema was made: no version is older.
	created time.Time
	notes   notes
}

// readMigrations returns an error for a schema that is not ours to use.
func readMigrations(ctx context.Context, c *conn.Connection, l schema.Layout) (found migrationsTable, err error) {
	err = c.Query(ctx, "SELECT version, layout, applied_at FROM "+l.Table("migrations")+" ORDER BY applied_at", func(rows driver.Rows) error {
		var (
			version uint32
			text    string
			at      time.Time
		)
		if err := rows.Scan(&version, &text, &at); err != nil {
			return err
		}
		if kind, value, _ := strings.Cut(text, " "); version == 0 && kind != MarkMoved {
			found.notes = found.notes.with(note{kind: kind, value: value, at: at.Unix()})
		} else if int(version) > found.version {
			found.version, found.madeFor = int(version), text
		}
		if found.created.IsZero() {
			found.created = at
		}
		return nil
	})
	switch {
	case err != nil:
		return migrationsTable{}, err
	case found.version > schema.Version:
		return migrationsTable{}, conn.Incompatible("the database %s has schema version %d, but this kube-audits knows only up to %d: upgrade kube-audits",
			l.Database, found.version, schema.Version)
	case found.version > 0 && found.madeFor != l.String():
		return migrationsTable{}, conn.Incompatible("the database %s was created for a %s, not a %s: check --clickhouse-cluster and --clickhouse-replicated",
			l.Database, found.madeFor, l)
	}
	found.exists = true
	return found, nil
}

// write gives a node the notes that it lacks, all or none.
func (n *nodeState) write(ctx context.Context, wanted ...note) error {
	all := n.notes.with(wanted...)
	err := addNotes(ctx, n.Node, n.layout, slices.DeleteFunc(slices.Clone(all), func(each note) bool { return n.notes.has(each.kind, each.value) })...)
	if err == nil {
		n.notes = all
	}
	return err
}

func addNotes(ctx context.Context, n *conn.Node, l schema.Layout, added ...note) error {
	if len(added) == 0 {
		return nil
	}
	rows := sqltext.Map(added, func(each note) string {
		return fmt.Sprintf("(%s, %d)", sqltext.Quote(each.kind+" "+each.value), each.at)
	})
	return n.Exec(ctx, fmt.Sprintf("INSERT INTO %s SELECT 0, note.1, note.2 FROM (SELECT arrayJoin([%s]) AS note)",
		l.Table("migrations"), strings.Join(rows, ", ")))
}
