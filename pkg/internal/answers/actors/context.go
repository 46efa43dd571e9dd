package actors

import "context"

type tableKey struct{}

// WithTable hands a request the table that was in force when it began.
func WithTable(ctx context.Context, t *Table) context.Context {
	return context.WithValue(ctx, tableKey{}, t)
}

// From returns the table of a request, or else the built-in one.
func From(ctx context.Context) *Table {
	t, _ := ctx.Value(tableKey{}).(*Table)
	return t
}
