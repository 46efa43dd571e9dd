package store

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
	"k8s.io/klog/v2"
)

// The errors of queries and inserts. Their texts are fit for any caller: the driver's own, which can
// hold addresses and SQL, go only to the log.
var (
	ErrUnavailable = errors.New("the audit store (ClickHouse) is unavailable; try again shortly")
	ErrBusy        = errors.New("too many audit queries are running; try again shortly")
	ErrTimeout     = errors.New("the query ran out of time; narrow its time range or add a selector")
	ErrTooLarge    = errors.New("the query needs more memory or is longer than allowed; narrow its time range or simplify it")
	ErrFailed      = errors.New("the audit store could not run the query; the server's log has the cause")
)

// IncompatibleError means that this program cannot work with the ClickHouse or the schema that it
// found. Waiting does not help.
type IncompatibleError struct {
	Reason string
}

func (e *IncompatibleError) Error() string {
	return e.Reason
}

func incompatible(format string, args ...any) error {
	return &IncompatibleError{Reason: fmt.Sprintf(format, args...)}
}

// ClickHouse's error codes, from its ErrorCodes.cpp.
const (
	codeUnknownTable    = 60
	codeUnknownDatabase = 81
	codeAccessDenied    = 497
	codeWrongPassword   = 516
)

var errorsByCode = map[error][]int32{
	ErrTimeout:  {159, 160},      // TIMEOUT_EXCEEDED, TOO_SLOW
	ErrTooLarge: {167, 168, 241}, // TOO_DEEP_AST, TOO_BIG_AST, MEMORY_LIMIT_EXCEEDED
	ErrBusy:     {202},           // TOO_MANY_SIMULTANEOUS_QUERIES
	ErrUnavailable: {
		codeUnknownTable, codeUnknownDatabase, codeAccessDenied, codeWrongPassword,
		32, 198, 209, 210, 279, 519, // A shard is away: end of file, DNS, timeout, network, all tries, no remote.
		242, 243, 252, 394, // TABLE_IS_READ_ONLY, NOT_ENOUGH_SPACE, TOO_MANY_PARTS, QUERY_WAS_CANCELLED
		285, 286, 289, 319, 999, // No quorum of replicas, or no Keeper.
	},
}

func hasCode(err error, codes ...int32) bool {
	var exception *clickhouse.Exception
	return errors.As(err, &exception) && slices.Contains(codes, exception.Code)
}

// publicError logs the driver's error and returns the one of ours that stands for it.
func (s *Store) publicError(ctx context.Context, operation string, err error) error {
	if cause := context.Cause(ctx); cause != nil {
		if errors.Is(cause, context.DeadlineExceeded) {
			return ErrTimeout
		}
		return cause
	}
	// The driver puts the deadline on its socket too, which can notice it before the context does.
	if deadline, ok := ctx.Deadline(); ok && !time.Now().Before(deadline) {
		return ErrTimeout
	}
	public := classify(err)
	log := func() { klog.ErrorS(err, "ClickHouse failed", "operation", operation) }
	if errors.Is(public, ErrUnavailable) {
		s.outageLog.Do(log) // In an outage every call fails alike.
	} else {
		log()
	}
	return public
}

func classify(err error) error {
	if !errors.As(err, new(*clickhouse.Exception)) {
		return ErrUnavailable
	}
	for public, codes := range errorsByCode {
		if hasCode(err, codes...) {
			return public
		}
	}
	return ErrFailed
}
