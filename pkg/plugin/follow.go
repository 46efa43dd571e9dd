package plugin

import (
	"context"
	"fmt"
	"slices"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/watch"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
)

const reconnectDelay = time.Second

// follower prints records in the order of their arrival, and keeps its place across connections.
type follower struct {
	*environment
	in      *inquiry
	printer recordPrinter
	version string
	// printed has the records that carry the version: the server may send those again.
	printed map[string]bool
	lost    bool
}

func (s *search) followRecords(ctx context.Context, in *inquiry, printer recordPrinter) error {
	f := &follower{environment: s.environment, in: in, printer: printer, printed: map[string]bool{}}
	if err := f.printStored(ctx, s.limit); err != nil {
		return err
	}
	for {
		events, err := in.records(in.question).Param("watch", "true").Param("allowWatchBookmarks", "true").
			Param("resourceVersion", f.version).Watch(ctx)
		if err == nil {
			var printErr error
			if err, printErr = f.printEvents(events); printErr != nil {
				return printErr
			}
		}
		switch {
		case ctx.Err() != nil:
			return nil
		case apierrors.IsResourceExpired(err) || apierrors.IsGone(err):
			return fmt.Errorf("the server cannot go on where this left off, so records may be missing; start again with --since: %w", err)
		case apierrors.IsBadRequest(err) || apierrors.IsForbidden(err) || apierrors.IsUnauthorized(err) && f.lost:
			return err
		case err != nil && !f.lost:
			f.lost = true
			f.notef("Lost the connection, and will catch up when it is back: %v", err)
		}
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(reconnectDelay):
		}
	}
}

// printStored prints the newest records, oldest first. Lists run the other way, so to keep its memory
// constant it reads them twice: once to learn where the pages start, and then from the last page back.
func (f *follower) printStored(ctx context.Context, limit int) error {
	var first *auditsv1.KubernetesAuditList
	var later []pageRequest
	more, err := f.in.walk(ctx, f.in.question, limit, func(at pageRequest, list *auditsv1.KubernetesAuditList) error {
		if first == nil {
			first = list
		} else {
			later = append(later, at)
		}
		return nil
	})
	switch {
	case err != nil:
		return err
	case more:
		f.notef("Starting with the newest %d matches; --since or --limit shows older ones.", limit)
	case len(first.Items) == 0:
		f.notef("No records match %s. Waiting for new ones.", f.in.extent)
	}
	for _, at := range slices.Backward(later) {
		list, err := f.in.page(ctx, f.in.question, at)
		if err != nil {
			return err
		}
		slices.Reverse(list.Items)
		if err := f.printer.print(list.Items); err != nil {
			return err
		}
	}
	f.version = first.ResourceVersion
	slices.Reverse(first.Items)
	return f.printer.print(first.Items)
}

// printEvents returns why the watch ended, if the server said, or else why printing failed.
func (f *follower) printEvents(events watch.Interface) (watchErr, printErr error) {
	defer events.Stop()
	for event := range events.ResultChan() {
		if namespaced, ok := event.Object.(*auditsv1.NamespaceAudit); ok {
			event.Object = (*auditsv1.KubernetesAudit)(namespaced)
		}
		record, ok := event.Object.(*auditsv1.KubernetesAudit)
		if !ok {
			return apierrors.FromObject(event.Object), nil
		}
		if f.lost {
			f.lost = false
			f.notef("Connected again.")
		}
		if event.Type == watch.Added && !f.printed[record.Name] {
			if err := f.printer.print([]auditsv1.KubernetesAudit{*record}); err != nil {
				return nil, err
			}
		}
		if record.ResourceVersion != f.version {
			f.version = record.ResourceVersion
			clear(f.printed)
		}
		f.printed[record.Name] = true
	}
	return nil, nil
}
