package archive

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"kubeaudits.io/kube-audits/pkg/ingest/receipt"
	"kubeaudits.io/kube-audits/pkg/internal/followers/archive/verify"
	"kubeaudits.io/kube-audits/pkg/internal/followers/post"
	"kubeaudits.io/kube-audits/pkg/printable"
	"kubeaudits.io/kube-audits/pkg/query"
)

type restoreCommand struct {
	source
	kubeconfig, since, until string
	clusters                 []string
	retryFor                 time.Duration

	client *post.Client
	log    io.Writer

	mutex              sync.Mutex
	restored, rejected int64
}

func newRestore() *cobra.Command {
	c := new(restoreCommand)
	command := &cobra.Command{
		Use:   "restore --archive URL --public-key FILE.pub --kubeconfig FILE",
		Short: "Put the records of an archive back into a server",
		Long: `Verify the files of an archive, and put their records back with their names. A record that the server has stays
as it is, so running it again is harmless. What does not verify is reported and left out, and the exit status is then 1.`,
		Example: "  kube-audits restore --archive s3://audit/prod --public-key seal.key.pub --kubeconfig webhook.kubeconfig --since 30d",
		Args:    cobra.NoArgs,
		RunE:    func(command *cobra.Command, _ []string) error { return c.run(command) },
	}
	c.addFlags(command)
	flags := command.Flags()
	flags.StringVar(&c.kubeconfig, "kubeconfig", "", "The server and a sender's credentials, as for import.")
	flags.StringVar(&c.since, "since", "", "Only records from this time on: an age such as 30d, a date, or RFC 3339.")
	flags.StringVar(&c.until, "until", "", "Only records from before this time.")
	flags.StringSliceVar(&c.clusters, "cluster", nil, "Only records of these clusters.")
	flags.DurationVar(&c.retryFor, "retry-for", 2*time.Minute, "How long to keep trying while the server is away or busy.")
	return command
}

func (c *restoreCommand) run(command *cobra.Command) error {
	if len(c.keys) == 0 {
		return errNoKey
	}
	r, err := c.open(command)
	if err != nil {
		return err
	}
	choice, err := c.choice()
	if err != nil {
		return err
	}
	if err := c.connect(); err != nil {
		return fmt.Errorf("--kubeconfig: %w", err)
	}
	defer c.client.Close()
	c.log = command.ErrOrStderr()
	err = r.Restore(command.Context(), choice, c.send)
	fmt.Fprintf(command.OutOrStdout(), "Restored %s from %s.\n", counted(c.restored, "record"), counted(r.Files, "file"))
	if c.rejected > 0 {
		err = errors.Join(err, fmt.Errorf("the server rejected %s", counted(c.rejected, "record")))
	}
	return errors.Join(err, failure(r))
}

func (c *restoreCommand) choice() (verify.Choice, error) {
	choice := verify.Choice{Until: query.Forever, Clusters: c.clusters}
	for _, flag := range []struct {
		name, value string
		micros      *int64
	}{{"since", c.since, &choice.Since}, {"until", c.until, &choice.Until}} {
		if flag.value != "" {
			t, err := query.ParseTime(flag.value, time.Now())
			if err != nil {
				return choice, fmt.Errorf("--%s: %w", flag.name, err)
			}
			*flag.micros = t.UnixMicro()
		}
	}
	if choice.Since >= choice.Until {
		return choice, errors.New("--since must be earlier than --until")
	}
	return choice, nil
}

func (c *restoreCommand) connect() error {
	if c.kubeconfig == "" {
		return errors.New("it is required: that of the audit webhook, or the one that kube-audits standalone wrote")
	}
	config, err := post.Load(c.kubeconfig)
	if err != nil {
		return err
	}
	if c.client, err = post.New(config, "application/x-ndjson"); err != nil {
		return err
	}
	// The webhook's URL ends in a cluster.
	root, _, _ := strings.Cut(strings.TrimRight(c.client.URL.Path, "/"), receipt.PathPrefix)
	c.client.URL.Path, c.client.URL.RawQuery = root+receipt.PathPrefix+receipt.NamedCluster+"/restore", receipt.SpoolParameter+"=false"
	return nil
}

func (c *restoreCommand) send(ctx context.Context, lines []byte) error {
	for start, failures := time.Now(), 0; ; failures++ {
		body, err := c.client.Post(ctx, lines)
		if err == nil {
			return c.count(body)
		}
		refusal, isRefusal := errors.AsType[*post.Refusal](err)
		if isRefusal && refusal.Code < http.StatusInternalServerError && refusal.Code != http.StatusTooManyRequests {
			return fmt.Errorf("the kubeconfig must be a sender's, and point at kube-audits itself: %s: %w", c.client.URL.Host, err)
		}
		if time.Since(start) > c.retryFor || !post.Pause(ctx, failures, err) {
			return fmt.Errorf("gave up on %s (running the restore again is harmless): %w", c.client.URL.Host, err)
		}
	}
}

func (c *restoreCommand) count(body []byte) error {
	var answer receipt.Receipt
	if json.Unmarshal(body, &answer) != nil || answer.Accepted+answer.Rejected == 0 {
		return fmt.Errorf("%s did not account for the records: is it a kube-audits server?", c.client.URL.Host)
	}
	c.mutex.Lock()
	defer c.mutex.Unlock()
	const listed = 20
	for _, problem := range answer.Problems[:max(0, min(int64(len(answer.Problems)), listed-c.rejected))] {
		fmt.Fprintln(c.log, "The server rejected a record:", printable.Line(problem.Reason))
	}
	c.restored, c.rejected = c.restored+int64(answer.Accepted), c.rejected+int64(answer.Rejected)
	return nil
}
