package archive

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"
	"k8s.io/client-go/rest"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/generated/clientset/versioned"
	"kubeaudits.io/kube-audits/pkg/internal/files/disk"
	format "kubeaudits.io/kube-audits/pkg/internal/followers/archive"
	"kubeaudits.io/kube-audits/pkg/internal/followers/archive/verify"
	"kubeaudits.io/kube-audits/pkg/internal/followers/post"
	"kubeaudits.io/kube-audits/pkg/query"
)

type verifyCommand struct {
	source
	kubeconfig, evidence, maxAge, knownSeal, saveSeal string
}

func newVerify() *cobra.Command {
	v := new(verifyCommand)
	command := &cobra.Command{
		Use:   "verify (--archive URL | --evidence FILE) --public-key FILE.pub",
		Short: "Check that an archive is whole, and that the server has just its records",
		Long: `Check every seal and file of an archive, or the proofs in a file of evidence. With --kubeconfig, also look for
records that were deleted, added or edited on the server. The exit status is 0 if all holds, and else 1.`,
		Example: `  kube-audits verify --archive s3://audit/prod --public-key seal.key.pub --kubeconfig ~/.kube/config
  kube-audits verify --evidence dana.jsonl --public-key seal.key.pub`,
		Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			if len(v.keys) == 0 {
				return errNoKey
			} else if v.evidence != "" {
				return v.checkEvidence(command)
			}
			return v.checkArchive(command)
		},
	}
	v.addFlags(command)
	flags := command.Flags()
	flags.StringVar(&v.kubeconfig, "kubeconfig", "", "Compare the server's records too, as someone who may list kubernetes-audits.")
	flags.StringVar(&v.evidence, "evidence", "", "Check this file from kube-audits evidence, and no archive.")
	flags.StringVar(&v.maxAge, "max-age", "", "How old the last seal may be, such as 30d. Default: three intervals, or any age after a clean shutdown.")
	flags.StringVar(&v.knownSeal, "known-seal", "", "A seal that was kept from an earlier check. The archive must still have it.")
	flags.StringVar(&v.saveSeal, "save-seal", "", "If all holds, write the last seal to this file, for the next --known-seal.")
	for _, flag := range []string{"archive", "kubeconfig", "max-age", "known-seal", "save-seal"} {
		command.MarkFlagsMutuallyExclusive("evidence", flag)
	}
	return command
}

func (v *verifyCommand) checkEvidence(command *cobra.Command) error {
	r, err := v.reader(command)
	if err != nil {
		return err
	}
	file, err := os.Open(v.evidence)
	if err != nil {
		return err
	}
	defer file.Close()
	if err := r.CheckEvidence(file); err != nil {
		return fmt.Errorf("%s: %w", v.evidence, err)
	}
	if r.Problems == 0 {
		fmt.Fprintf(command.OutOrStdout(), "Verified %s: each is as it was sealed.\n", counted(r.Records, "record"))
	}
	return failure(r)
}

func (v *verifyCommand) checkArchive(command *cobra.Command) error {
	r, err := v.open(command)
	if err != nil {
		return err
	}
	options, err := v.options(r.Keys)
	if err != nil {
		return err
	}
	last, err := r.Verify(command.Context(), options)
	if err != nil {
		return err
	} else if r.Problems > 0 {
		return failure(r)
	}
	summarize(command.OutOrStdout(), r.Totals, last, options.Server != nil)
	if v.saveSeal != "" {
		return disk.WriteFile(v.saveSeal, last.Signed)
	}
	return nil
}

func (v *verifyCommand) options(keys format.Keys) (o verify.Options, err error) {
	if v.maxAge != "" {
		if o.MaxAge, err = query.ParseDuration(v.maxAge); err != nil {
			return o, fmt.Errorf("--max-age: %w", err)
		}
	}
	if v.knownSeal != "" {
		data, err := os.ReadFile(v.knownSeal)
		if err == nil {
			o.Known, err = keys.OpenSeal(data)
		}
		if err != nil {
			return o, fmt.Errorf("--known-seal: %w", err)
		}
	}
	if v.kubeconfig != "" {
		if o.Server, err = connect(v.kubeconfig); err != nil {
			return o, fmt.Errorf("--kubeconfig: %w", err)
		}
	}
	return o, nil
}

func summarize(out io.Writer, t verify.Totals, last *format.Seal, compared bool) {
	fmt.Fprintf(out, "Verified %s in %s and %s. The trail is sealed until %s.\n",
		counted(t.Records, "record"), counted(t.Files, "file"), counted(t.Seals, "seal"), last.Until().Format(time.RFC3339))
	if compared {
		fmt.Fprintf(out, "The server has %s as sealed, and retention has dropped %d.\n", counted(t.Compared, "record"), t.Dropped)
	}
	if last.Closed {
		fmt.Fprintln(out, "The last seal is that of a shutdown. If the server has run since then, the end is cut off.")
	}
	if begins := time.Unix(0, last.Begins).UTC().Format(time.RFC3339); last.Earlier.To < last.Begins {
		fmt.Fprintf(out, "Records that arrived before %s are not all sealed; the server's --seal-existing seals them.\n", begins)
	} else if last.Begins > 0 {
		fmt.Fprintf(out, "Records that arrived before %s were sealed later, as they stood then.\n", begins)
	}
	if t.Expired > 0 {
		fmt.Fprintf(out, "Expired, as the seals allow: %s.\n", counted(t.Expired, "file"))
	}
	if t.Unsealed > 0 {
		fmt.Fprintf(out, "Left by interrupted seals, and not needed: %s.\n", counted(t.Unsealed, "file"))
	}
}

// remote is a server that is asked through its API.
type remote struct{ client rest.Interface }

func connect(kubeconfig string) (format.Server, error) {
	config, err := post.Load(kubeconfig)
	if err != nil {
		return nil, err
	}
	config.QPS, config.WarningHandler = -1, rest.NoWarnings{}
	clientset, err := versioned.NewForConfig(config)
	if err != nil {
		return nil, err
	}
	return remote{clientset.AuditsV1().RESTClient()}, nil
}

func (r remote) Digests(ctx context.Context, q format.Question) (*format.Digests, error) {
	question, _ := json.Marshal(q) // It has no value that could fail.
	result := r.client.Get().Resource(auditsv1.ResourceKubernetesAudits).Param(format.DigestsParameter, string(question)).Do(ctx)
	if err := result.Error(); err != nil {
		return nil, err
	}
	body, _ := result.Raw()
	answer := new(format.Digests)
	if json.Unmarshal(body, answer) != nil || answer.Kind != format.DigestsKind {
		return nil, errors.New("it is of a release that has no archive; upgrade it")
	}
	return answer, nil
}
