// Package read finds, counts and fetches records. Every read is a method of a Reader, which cannot be had
// without a Scope.
package read

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"kubeaudits.io/kube-audits/pkg/internal/answers/match"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/conn"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/nodes"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqlgen"
	"kubeaudits.io/kube-audits/pkg/internal/fair"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

// Writer is what reads need to know of the writing side.
type Writer interface {
	// Version returns one up to which all records have arrived, and the clock that stamps them.
	Version(ctx context.Context) (version, clock int64, err error)
	// Flush returns nil once ClickHouse has those of the acknowledged records that are wanted. Else it also
	// returns the arrival of the first that it lacks.
	Flush(ctx context.Context, wanted func(*record.Record) bool) (lacksFrom int64, err error)
	// NoCopies reports whether each record is known to have one row.
	NoCopies() bool
	// RolledUp reports whether finished days have the totals of their hours.
	RolledUp() bool
}

// Config is what readers are made of.
type Config struct {
	Nodes  *nodes.Set
	Writer Writer
	// OldestKept returns the time before which records are past the retention.
	OldestKept func() int64
	// Revise, unless it is nil, may change each record that is read, but not its key.
	Revise func(*record.Record)
}

// Readers makes the reader of each scope.
type Readers struct {
	config  Config
	density densityCache
	// largeStream is held by the stream that has large windows.
	largeStream sync.Mutex
}

// NewReaders returns the readers of one store.
func NewReaders(config Config) *Readers {
	return &Readers{config: config}
}

// Within returns a reader that sees nothing outside the scope. It is cheap, and safe for concurrent use.
func (all *Readers) Within(scope Scope) *Reader {
	return &Reader{nodes: all.config.Nodes, config: all.config, density: &all.density, largeStream: &all.largeStream, scope: scope}
}

// Reader reads the records of one scope. No answer, and no number of statements, depends on any other record.
type Reader struct {
	nodes       *nodes.Set
	config      Config
	density     *densityCache
	largeStream *sync.Mutex
	scope       Scope
	warn        func(string)
}

// Scope returns the one that the reader was made for.
func (r *Reader) Scope() Scope {
	return r.scope
}

// Warning returns a reader that answers even if the newest records cannot be read, and tells warn so. Others fail then.
func (r *Reader) Warning(warn func(text string)) *Reader {
	lenient := *r
	lenient.warn = warn
	return &lenient
}

// Strict returns a reader that fails rather than leave out a record.
func (r *Reader) Strict() *Reader {
	return r.Warning(nil)
}

// AsStored returns a reader that does not apply today's masks to what it reads.
func (r *Reader) AsStored() *Reader {
	plain := *r
	plain.config.Revise = nil
	return &plain
}

// Revised returns a stored record as this reader would have read it. It does not change its argument.
func (r *Reader) Revised(stored *record.Record) *record.Record {
	if r.config.Revise == nil {
		return stored
	}
	revised := *stored
	r.config.Revise(&revised)
	return &revised
}

func (r *Reader) table() sqlgen.Table {
	w := r.config.Writer
	return sqlgen.Table{Layout: r.nodes.Layout, Moved: r.nodes.Health().Moved, NoCopies: w.NoCopies(), RolledUp: w.RolledUp(), Scope: r.scope.Conditions()}
}

func (r *Reader) statement(operation string, queue *fair.Queue, sql string) nodes.Statement {
	return nodes.Statement{Work: nodes.Work{Operation: operation, Queue: queue, Caller: r.scope.caller}, SQL: sql}
}

// read runs a statement whose answer depends on no records but the wanted ones.
func (r *Reader) read(ctx context.Context, st nodes.Statement, wanted match.Test, scan func(driver.Rows) error) error {
	if _, err := r.flush(ctx, wanted); err != nil {
		return err
	}
	return r.nodes.Read(ctx, st, scan)
}

// flush returns an arrival if it has warned that records are missing from then on.
func (r *Reader) flush(ctx context.Context, wanted match.Test) (lacksFrom int64, err error) {
	// Flushing is cheaper than a costly test.
	const budget = 20 * time.Microsecond
	visible := matching(&query.Query{Until: query.Forever, Where: r.scope.Conditions()})
	lacksFrom, err = r.config.Writer.Flush(ctx, func(pending *record.Record) bool {
		subject := match.NewSubject(pending)
		if seen, _ := visible.Holds(subject, match.Unlimited); !seen {
			return false
		}
		holds, err := wanted.Holds(subject, budget)
		return holds || err != nil
	})
	if r.warn == nil || !errors.Is(err, conn.ErrUnavailable) || !r.nodes.Available() {
		return 0, err
	}
	cause, _, _ := strings.Cut(err.Error(), ";")
	r.warn(fmt.Sprintf("the answer lacks records that arrived since %s, which are safe on disk but cannot be read yet: %s",
		time.Unix(0, lacksFrom).UTC().Format(time.RFC3339), cause))
	return lacksFrom, nil
}

// matching compiles the query only if there is a record to test.
func matching(q *query.Query) match.Test {
	test := sync.OnceValue(func() match.Test { return match.Query(q) })
	return func(s *match.Subject) bool { return test()(s) }
}
