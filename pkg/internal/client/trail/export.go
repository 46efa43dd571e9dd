package trail

import (
	"cmp"
	"context"
	"math"
	"strconv"

	"kubeaudits.io/kube-audits/pkg/internal/answers/export"
)

// Export is Walk for a caller who wants lines of JSON. The first page comes as items: it is all of most answers, and has the
// server's warnings and explanations. Pages also stand in whenever lines do not come, as from a server of an older release.
func (s Source[T]) Export(ctx context.Context, q Question, limit int, visit func(*Page[T]) error, write func(lines []byte, count int) error) (more bool, err error) {
	token, left := "", cmp.Or(limit, math.MaxInt)
	for pages, failures := 1, 0; left > 0; {
		if before := token; pages > 0 {
			var page *Page[T]
			if page, err = s.Page(ctx, q, Place{token: token, size: min(PageSize, left)}); err == nil {
				token, left, pages, err = page.Continue, left-len(page.Items), pages-1, visit(page)
			}
		} else if err = s.readLines(ctx, q, &token, &left, write); token == before {
			pages, failures = 1<<failures, failures+1
		}
		if err != nil || token == "" {
			return false, err
		}
	}
	return true, nil
}

// readLines reads one answer as far as it goes, and moves the token past what it has written. It returns only an error of
// write: one of the server comes again with the next page, if it lasts.
func (s Source[T]) readLines(ctx context.Context, q Question, token *string, left *int, write func([]byte, int) error) (writeErr error) {
	// An older server would warn of a list with no limit.
	answer, err := s.request(q).Param("limit", strconv.Itoa(*left)).Param("continue", *token).
		SetHeader("Accept", export.MediaType+", application/json").Stream(ctx)
	if err != nil {
		return nil
	}
	defer answer.Close()
	export.Read(answer, func(lines []byte, count int, next string) bool {
		*token, *left, writeErr = next, *left-count, write(lines, count)
		return writeErr == nil
	})
	return writeErr
}
