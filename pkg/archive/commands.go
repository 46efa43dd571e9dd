// Package archive has the commands of kube-audits that work on an archive: keygen, verify, restore and evidence.
package archive

import (
	"errors"
	"fmt"
	"runtime"

	"github.com/spf13/cobra"

	"kubeaudits.io/kube-audits/pkg/internal/client/render"
	format "kubeaudits.io/kube-audits/pkg/internal/followers/archive"
	"kubeaudits.io/kube-audits/pkg/internal/followers/archive/bucket"
	"kubeaudits.io/kube-audits/pkg/internal/followers/archive/verify"
	"kubeaudits.io/kube-audits/pkg/printable"
)

// listedProblems keeps a wholly wrong archive from flooding the terminal.
const listedProblems = 1000

// Commands returns them.
func Commands() []*cobra.Command {
	return []*cobra.Command{newKeygen(), newVerify(), newRestore(), newEvidence()}
}

func newKeygen() *cobra.Command {
	return &cobra.Command{
		Use:   "keygen FILE",
		Short: "Write a key that seals an archive, and its public key to FILE.pub",
		Args:  cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			if err := format.GenerateKey(args[0]); err != nil {
				return err
			}
			fmt.Fprintf(command.OutOrStdout(), "Wrote %s for the server's --seal-key-file, and %[1]s.pub for those who verify.\n", args[0])
			return nil
		},
	}
}

// source has the flags that name an archive and its keys.
type source struct {
	url  string
	keys []string
}

func (s *source) addFlags(command *cobra.Command) {
	command.Flags().StringVar(&s.url, "archive", "", "The archive: file:///folder or s3://bucket/prefix.")
	command.Flags().StringArrayVar(&s.keys, "public-key", nil, "The .pub file of a key that has sealed it. Repeat it if keys were changed.")
}

var errNoKey = errors.New("--public-key is required: the .pub file that kube-audits keygen wrote")

// reader returns one that prints the problems, and has no Bucket.
func (s *source) reader(command *cobra.Command) (*verify.Reader, error) {
	keys, err := format.ReadKeys(s.keys)
	if err != nil {
		return nil, fmt.Errorf("--public-key: %w", err)
	}
	// Beyond the cores, more only hides the latency of a bucket.
	r := &verify.Reader{Keys: keys, Parallel: min(2*runtime.GOMAXPROCS(0), 6)}
	r.Problem = func(text string) {
		if r.Problems <= listedProblems {
			fmt.Fprintln(command.OutOrStdout(), printable.Line(text))
		}
	}
	return r, nil
}

func (s *source) open(command *cobra.Command) (*verify.Reader, error) {
	if s.url == "" {
		return nil, errors.New("--archive is required: file:///folder or s3://bucket/prefix")
	}
	r, err := s.reader(command)
	if err != nil {
		return nil, err
	}
	if r.Bucket, err = bucket.Open(s.url); err != nil {
		return nil, fmt.Errorf("--archive: %w", err)
	}
	return r, nil
}

func counted(n int64, noun string) string { return render.Counted(int(n), noun) }

// failure returns the error for the problems that were found, if any.
func failure(r *verify.Reader) error {
	switch {
	case r.Problems > listedProblems:
		return fmt.Errorf("found %d problems, of which the first %d are listed", r.Problems, listedProblems)
	case r.Problems > 0:
		return errors.New("found " + counted(r.Problems, "problem"))
	}
	return nil
}
