package pagedapi

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"math"
	"net/http"
	"sync"

	"golang.org/x/sync/errgroup"
	"k8s.io/apiserver/pkg/warning"

	"kubeaudits.io/kube-audits/pkg/apierror"
	"kubeaudits.io/kube-audits/pkg/internal/answers/gaps"
	"kubeaudits.io/kube-audits/pkg/internal/answers/hints"
	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/read"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

// chunkBytes is how much of a page is in memory at once. A page has a fixed number of records, of any size.
const chunkBytes = 8 << 20

// page is an answer that is being read.
type page struct {
	source *read.Reader
	total  int64
	// chunk is the records to write next, and unread those after them.
	chunk  []record.Record
	unread []read.Entry
}

func servePage(ctx context.Context, w http.ResponseWriter, source *read.Reader, q *query.Query, tenant hints.Tenant) {
	p := &page{source: source}
	if err := p.open(ctx, q); err != nil {
		apierror.Write(w, err)
		return
	}
	gaps.Warn(ctx, q, p.total == 0)
	if p.total == 0 {
		warning.AddWarning(ctx, "", hints.WhyEmpty(ctx, source, q, tenant))
	}
	apierror.StartJSON(w, http.StatusOK)
	if err := p.write(ctx, bufio.NewWriterSize(w, 64<<10), q.Size); err != nil {
		// The 200 is sent. Only a broken connection keeps a part of the page from passing for all of it.
		panic(http.ErrAbortHandler)
	}
}

// open finds the page's records, and reads the total and the first chunk.
func (p *page) open(ctx context.Context, q *query.Query) (err error) {
	most := math.MaxInt / 2
	if q.Max > 0 {
		most = q.Max
	}
	group, ctx := errgroup.WithContext(ctx)
	var (
		counted int64
		isLast  bool
	)
	count := sync.OnceFunc(func() {
		group.Go(func() (err error) {
			counted, err = p.source.Count(ctx, q)
			return err
		})
	})
	if read.CountsQuickly(q) {
		count()
	}
	group.Go(func() (err error) {
		offset := min(q.Page-1, most/q.Size+1) * q.Size
		if limit := min(q.Size, most-offset); limit > 0 {
			if p.unread, err = p.source.Find(ctx, q, read.Slice{Offset: offset, Limit: limit}); err != nil {
				return err
			}
		}
		found := len(p.unread)
		if found > 0 {
			p.total = int64(offset + found)
		}
		// A last page tells the total by itself.
		if isLast = found < q.Size && (found > 0 || offset == 0); !isLast {
			count()
		}
		return p.readChunk(ctx)
	})
	if err = group.Wait(); !isLast {
		p.total = min(max(p.total, counted), int64(most))
	}
	return err
}

func (p *page) readChunk(ctx context.Context) (err error) {
	entries := read.Within(p.unread, chunkBytes)
	p.unread = p.unread[len(entries):]
	p.chunk, err = p.source.Fetch(ctx, entries)
	return err
}

func (p *page) write(ctx context.Context, w *bufio.Writer, size int) error {
	// The writer keeps its first error for Flush.
	_, _ = w.WriteString(`{"Items":[`)
	separator := ""
	for {
		for i := range p.chunk {
			data, err := json.Marshal(newItem(&p.chunk[i]))
			if err != nil {
				return err
			}
			_, _ = w.WriteString(separator)
			_, _ = w.Write(data)
			separator = ","
		}
		if len(p.unread) == 0 {
			break
		}
		if err := p.readChunk(ctx); err != nil {
			return err
		}
	}
	fmt.Fprintf(w, `],"apiVersion":"audit.k8s.io/v1","kind":"EventList","total_items":%d,"total_page":%d}`+"\n",
		p.total, (p.total+int64(size)-1)/int64(size))
	return w.Flush()
}
