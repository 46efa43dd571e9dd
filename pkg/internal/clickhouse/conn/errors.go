package conn

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
	"golang.org/x/time/rate"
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

// ErrVersionGone means that what arrived after a version cannot be told.
var ErrVersionGone = errors.New("it is older than the retention, or not from this store")

// Passing reports whether trying again later can help.
func Passing(err error) bool {
	return errors.Is(err, ErrUnavailable) || errors.Is(err, ErrBusy)
}

// These say more than the error that they are a kind of.
var (
	ErrDiskFull = refine(ErrUnavailable, "the disk of the audit store (ClickHouse) is full; try again when its operator has made room")
	errNoMemory = refine(ErrUnavailable, "the audit store (ClickHouse) is short of memory; try again shortly")
	errNoInsert = refine(ErrUnavailable, "the audit store (ClickHouse) did not take the events; try again later, and see the server's log for the cause")
	errSlow     = refine(ErrUnavailable, "the audit store (ClickHouse) did not take the events in time; try again shortly")
	ErrLost     = refine(ErrUnavailable, "the audit store (ClickHouse) has lost records or is not the one that was in use, so no answer would be whole; "+
		"trying again will not help until its operator has acted on the server's log")
	ErrDamagedRow = refine(ErrFailed, "a stored record is damaged; the server's log has its name")
	errLimited    = refine(ErrFailed, "a limit in ClickHouse's own settings stopped the query; trying again will not help until its operator "+
		"has raised the one that the server's log names")
)

type refinedError struct {
	kind error
	text string
}

func refine(kind error, text string) error { return &refinedError{kind: kind, text: text} }
func (e *refinedError) Error() string      { return e.text }
func (e *refinedError) Unwrap() error      { return e.kind }

// InsertError takes the advice that is meant for a query out of an error.
func InsertError(err error) error {
	switch {
	case err == nil, errors.Is(err, ErrUnavailable), errors.Is(err, context.Canceled):
		return err
	case errors.Is(err, ErrTooLarge):
		return errNoMemory
	case errors.Is(err, ErrTimeout), errors.Is(err, ErrBusy):
		return errSlow
	}
	return errNoInsert
}

// IncompatibleError means that this program cannot work with the ClickHouse or the schema that it
// found. Waiting does not help.
type IncompatibleError struct {
	Reason string
}

func (e *IncompatibleError) Error() string {
	return e.Reason
}

// Incompatible returns an IncompatibleError.
func Incompatible(format string, args ...any) error {
	return &IncompatibleError{Reason: fmt.Sprintf(format, args...)}
}

// ClickHouse's error codes, from its ErrorCodes.cpp.
const (
	CodeUnknownTable    = 60
	CodeUnknownDatabase = 81
	codeMemoryLimit     = 241
	CodeAccessDenied    = 497
	CodeWrongPassword   = 516
)

var errorsByCode = map[error][]int32{
	ErrTimeout:  {159, 160},             // TIMEOUT_EXCEEDED, TOO_SLOW
	ErrTooLarge: {167, 168},             // TOO_DEEP_AST, TOO_BIG_AST
	ErrBusy:     {201, 202, 439, 745},   // QUOTA_EXCEEDED, TOO_MANY_SIMULTANEOUS_QUERIES, CANNOT_SCHEDULE_TASK, SERVER_OVERLOADED
	ErrDiskFull: {243},                  // NOT_ENOUGH_SPACE
	errNoMemory: {173, codeMemoryLimit}, // CANNOT_ALLOCATE_MEMORY
	errLimited: {
		158, 161, 191, 307, 396, 565, // Too many rows, columns, bytes or partitions, or too large a set.
		164, 452, // READONLY, SETTING_CONSTRAINT_VIOLATION
	},
	ErrUnavailable: {
		CodeUnknownTable, CodeUnknownDatabase, CodeAccessDenied, CodeWrongPassword,
		32, 198, 209, 210, 279, 519, // A shard is away: end of file, DNS, timeout, network, all tries, no remote.
		242, 252, 394, // TABLE_IS_READ_ONLY, TOO_MANY_PARTS, QUERY_WAS_CANCELLED
		225, 285, 286, 289, 319, 369, 999, // No Keeper, no quorum, or no replica that is up to date.
	},
}

// One code stands for the memory limits of the query, the user and the server, and a full disk shows as the
// failure of whichever call met it. Only the messages tell.
var (
	ownMemoryLimit = regexp.MustCompile(`Query memory limit exceeded|Memory limit \(for query\)`)
	fullDisk       = regexp.MustCompile(`No space left on device|Disk quota exceeded`)
	fileErrorCodes = []int32{75, 76, 77, 94, 95, 1000, 1001} // Cannot write, open, close or fsync; an exception of a library.
)

// HasCode reports whether an error is ClickHouse's, with one of these codes.
func HasCode(err error, codes ...int32) bool {
	var exception *clickhouse.Exception
	return errors.As(err, &exception) && slices.Contains(codes, exception.Code)
}

// outageLog is for errors with which every call fails alike.
var outageLog = rate.Sometimes{Interval: 10 * time.Second}

// PublicError logs the driver's error and returns the one of ours that stands for it.
func PublicError(ctx context.Context, operation string, err error) error {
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
	public := Classify(err)
	log := func() { klog.ErrorS(err, "ClickHouse failed", "operation", operation) }
	if errors.Is(public, ErrUnavailable) {
		outageLog.Do(log)
	} else {
		log()
	}
	return public
}

// Classify returns the error of ours that stands for one of the driver.
func Classify(err error) error {
	var exception *clickhouse.Exception
	switch {
	case errors.Is(err, ErrDamagedRow):
		return ErrDamagedRow
	case !errors.As(err, &exception):
		return ErrUnavailable
	case exception.Code == codeMemoryLimit && ownMemoryLimit.MatchString(exception.Message):
		return ErrTooLarge
	case slices.Contains(fileErrorCodes, exception.Code) && fullDisk.MatchString(exception.Message):
		return ErrDiskFull
	}
	for public, codes := range errorsByCode {
		if HasCode(err, codes...) {
			return public
		}
	}
	return ErrFailed
}
