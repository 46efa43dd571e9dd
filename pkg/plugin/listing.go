package plugin

import (
	"errors"

	"github.com/spf13/cobra"

	"kubeaudits.io/kube-audits/pkg/internal/client/render"
	"kubeaudits.io/kube-audits/pkg/internal/client/trail"
)

// The limits of a list that has neither --since nor --limit.
const (
	defaultListLimit   = 100
	defaultFollowLimit = 10
)

var errNegativeLimit = errors.New("--limit cannot be negative")

// listing is what search and changes have in common.
type listing struct {
	*environment
	selection
	// noun is what is listed.
	noun              string
	limit             int
	follow, noHeaders bool
	output            string
}

func (l *listing) addFlags(command *cobra.Command) {
	l.selection.addFlags(command, l.environment)
	flags := command.Flags()
	flags.IntVar(&l.limit, "limit", 0, "At most this `number` of stored "+l.noun+"s; 0 is all (default: all with --since, else 100, or 10 with --follow)")
	flags.BoolVarP(&l.follow, "follow", "f", false, "Print oldest first, and then new "+l.noun+"s as they arrive")
	flags.BoolVar(&l.noHeaders, "no-headers", false, "Leave out the header of a table or CSV")
	command.MarkFlagsMutuallyExclusive("follow", "until")
}

// list prints the items of a source that the flags and arguments select.
func list[T any](command *cobra.Command, args []string, l *listing, source func(*trail.Trail) trail.Source[T], out printer[T]) error {
	if l.limit < 0 {
		return errNegativeLimit
	} else if !command.Flags().Changed("limit") && l.since == "" {
		if l.limit = defaultListLimit; l.follow {
			l.limit = defaultFollowLimit
		}
	}
	ctx := command.Context()
	l.bulk = out.lines != nil && !l.follow
	in, err := l.openFor(ctx, l.environment, args)
	if err != nil {
		return err
	}
	if l.follow {
		return (&follower[T]{listing: l, in: in, source: source(in.Trail), printer: out, printed: map[string]bool{}}).run(ctx)
	}
	count := 0
	visit := func(page *trail.Page[T]) error {
		count += len(page.Items)
		return out.print(page.Items)
	}
	var more bool
	if out.lines == nil {
		more, err = source(in.Trail).Walk(ctx, in.Question, l.limit, visit)
	} else {
		more, err = source(in.Trail).Export(ctx, in.Question, l.limit, visit, func(lines []byte, n int) error {
			count += n
			return out.lines(lines)
		})
	}
	if err == nil {
		err = out.finish()
	}
	switch {
	case err != nil && count > 0:
		l.notef("The output is incomplete: it ends after %s.", render.Counted(count, l.noun))
	case err == nil && count == 0:
		l.notef("No %ss match %s.", l.noun, in.extent)
	case more:
		l.notef("These are the newest %d, and more match. For all of them, use --limit 0.", count)
	}
	return err
}
