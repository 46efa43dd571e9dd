package plugin

import (
	"context"
	"fmt"
	"slices"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/watch"

	"kubeaudits.io/kube-audits/pkg/internal/client/trail"
)

const reconnectDelay = time.Second

// follower prints items in the order of their arrival, and keeps its place across connections.
type follower[T any] struct {
	*listing
	in      *inquiry
	source  trail.Source[T]
	printer printer[T]
	version string
	// printed has the items that carry the version: the server may send those again.
	printed map[string]bool
	lost    bool
}

func (f *follower[T]) run(ctx context.Context) error {
	if err := f.printStored(ctx); err != nil {
		return err
	}
	for {
		events, err := f.source.Watch(ctx, f.in.Question, f.version)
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

// printStored prints the newest items, oldest first. Lists run the other way, so to keep its memory
// constant it reads them twice: once to learn where the pages start, and then from the last page back.
func (f *follower[T]) printStored(ctx context.Context) error {
	var first *trail.Page[T]
	var later []trail.Place
	more, err := f.source.Walk(ctx, f.in.Question, f.limit, func(page *trail.Page[T]) error {
		if first == nil {
			first = page
		} else {
			later = append(later, page.Place)
		}
		return nil
	})
	switch {
	case err != nil:
		return err
	case more:
		f.notef("Starting with the newest %d matches; --since or --limit shows older ones.", f.limit)
	case len(first.Items) == 0:
		f.notef("No %ss match %s. Waiting for new ones.", f.noun, f.in.extent)
	}
	for _, at := range slices.Backward(later) {
		list, err := f.source.Page(ctx, f.in.Question, at)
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
func (f *follower[T]) printEvents(events watch.Interface) (watchErr, printErr error) {
	defer events.Stop()
	for event := range events.ResultChan() {
		item, ok := any(event.Object).(*T)
		if !ok {
			return apierrors.FromObject(event.Object), nil
		}
		meta := event.Object.(metav1.Object)
		if f.lost {
			f.lost = false
			f.notef("Connected again.")
		}
		if event.Type == watch.Added && !f.printed[meta.GetName()] {
			if err := f.printer.print([]T{*item}); err != nil {
				return nil, err
			}
		}
		if meta.GetResourceVersion() != f.version {
			f.version = meta.GetResourceVersion()
			clear(f.printed)
		}
		f.printed[meta.GetName()] = true
	}
	return nil, nil
}
