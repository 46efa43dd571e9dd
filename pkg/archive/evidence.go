package archive

import (
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"
	"k8s.io/apimachinery/pkg/fields"

	"kubeaudits.io/kube-audits/pkg/internal/answers/actors"
	"kubeaudits.io/kube-audits/pkg/internal/answers/match"
	"kubeaudits.io/kube-audits/pkg/internal/followers/archive/verify"
	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

type evidenceCommand struct {
	source
	selector, output string
	filters          []string
}

func newEvidence() *cobra.Command {
	e := new(evidenceCommand)
	command := &cobra.Command{
		Use:   "evidence --archive URL --field-selector SELECTOR -o FILE",
		Short: "Write chosen records with the proof that they were sealed",
		Long: `Write the chosen records of an archive with their proofs. Whoever has the file and the public key can check it with
"kube-audits verify --evidence", and learns nothing of what the other records say.`,
		Example: "  kube-audits evidence --archive s3://audit/prod --field-selector user.username=dana,since=2026-03-02 -o dana.jsonl",
		Args:    cobra.NoArgs,
		RunE:    func(command *cobra.Command, _ []string) error { return e.run(command) },
	}
	e.addFlags(command)
	flags := command.Flags()
	flags.StringVar(&e.selector, "field-selector", "", "Which records, as in kubectl get kubernetes-audits. With since and until, only the files of those days are read.")
	flags.StringArrayVar(&e.filters, "filter", nil, "Only records for which this CEL expression is true.")
	flags.StringVarP(&e.output, "output", "o", "", "The file to write.")
	return command
}

func (e *evidenceCommand) query(command *cobra.Command) (*query.Query, error) {
	if e.selector == "" && len(e.filters) == 0 || e.output == "" {
		return nil, errors.New("--field-selector or --filter must choose the records, and -o name a file")
	}
	selector, err := fields.ParseSelector(e.selector)
	if err != nil {
		return nil, fmt.Errorf("--field-selector: %w", err)
	}
	q, err := query.Parse(query.Request{Fields: selector, Parameters: url.Values{"filter": e.filters}, Now: time.Now(), Actors: actors.From(command.Context()).Select})
	if err == nil && q.Max > 0 {
		err = errors.New("--field-selector: evidence has all the records that match, so it takes no max")
	}
	return q, err
}

func (e *evidenceCommand) run(command *cobra.Command) error {
	q, err := e.query(command)
	if err != nil {
		return err
	}
	for _, warning := range q.Warnings {
		fmt.Fprintln(command.ErrOrStderr(), "Warning:", warning)
	}
	r, err := e.open(command)
	if err != nil {
		return err
	}
	// One seal at a time keeps the records in their order of arrival.
	r.Parallel = 1
	file, err := os.CreateTemp(filepath.Dir(e.output), ".evidence-")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	test := match.Query(q)
	count, err := r.Evidence(command.Context(), verify.Choice{Since: q.Since, Until: q.Until}, func(candidate *record.Record) bool {
		holds, _ := test.Holds(match.NewSubject(candidate), match.Unlimited) // Only a budget makes it fail.
		return holds
	}, file)
	if err = errors.Join(err, file.Close()); err != nil {
		return err
	}
	if count == 0 {
		return errors.Join(fmt.Errorf("none of the %s of that time matches; records are there only once they are sealed", counted(r.Records, "sealed record")), failure(r))
	}
	if err := os.Rename(file.Name(), e.output); err != nil {
		return err
	}
	fmt.Fprintf(command.OutOrStdout(), "Wrote %s with proofs to %s.\n", counted(count, "record"), e.output)
	return failure(r)
}
