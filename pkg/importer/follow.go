package importer

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/spf13/pflag"
	"k8s.io/client-go/rest"

	"kubeaudits.io/kube-audits/pkg/ingest/receipt"
	"kubeaudits.io/kube-audits/pkg/internal/intake/follow"
	"kubeaudits.io/kube-audits/pkg/printable"
)

const (
	// postTimeout is longer than the receiver waits for ClickHouse before it spools. A post gets a second more for each MiB.
	postTimeout = 40 * time.Second
	dialTimeout = 5 * time.Second
	// followMemory is a soft limit on the heap. The program's own pages come on top.
	followMemory = 24 << 20
)

// following is the state of the flags of import --follow.
type following struct {
	on       bool
	stateDir string
}

func addFollowFlags(flags *pflag.FlagSet) *following {
	f := &following{}
	flags.BoolVarP(&f.on, "follow", "f", false,
		"Send one log and its rotated files, and then each line as it is written, until stopped. Failures are retried without end.")
	flags.StringVar(&f.stateDir, "state-dir", "", "Where --follow remembers how far it has sent. (default ~/.local/state/kube-audits)")
	return f
}

// wanted also reports flags that would have no effect.
func (f *following) wanted(flags *pflag.FlagSet) (_ bool, err error) {
	flags.Visit(func(flag *pflag.Flag) {
		if !f.on && flag.Name == "state-dir" {
			err = errors.New("--state-dir is for --follow")
		} else if f.on && !slices.Contains([]string{"follow", "state-dir", "kubeconfig", "cluster"}, flag.Name) {
			err = fmt.Errorf("--%s cannot be combined with --follow", flag.Name)
		}
	})
	return f.on, err
}

func (f *following) run(ctx context.Context, options Options) error {
	if len(options.Paths) != 1 || options.Paths[0] == "-" {
		return errors.New("--follow takes one file: the log that kube-apiserver writes. Its rotated files are found beside it")
	}
	path, err := filepath.Abs(options.Paths[0])
	if err != nil {
		return err
	}
	sender := &lineSender{log: options.Log}
	config := rest.CopyConfig(options.Config)
	config.Dial = sender.dial
	var urlCluster string
	if sender.client, urlCluster, err = newClient(config, 0, newReport(options.Log)); err != nil {
		return err
	}
	defer sender.http.CloseIdleConnections()
	sender.cluster = cmp.Or(options.Cluster, urlCluster, fallbackCluster)
	if err := validateCluster(sender.cluster); err != nil {
		return err
	}
	if f.stateDir == "" {
		home, err := os.UserHomeDir()
		if err != nil {
			return fmt.Errorf("--state-dir is needed: %w", err)
		}
		f.stateDir = filepath.Join(cmp.Or(os.Getenv("XDG_STATE_HOME"), filepath.Join(home, ".local", "state")), "kube-audits")
	}
	// What was sent to one server or cluster has not been sent to another.
	name := fmt.Sprintf("follow-%.8x.json", sha256.Sum256(fmt.Appendf(nil, "%q %q %q", path, sender.server, sender.cluster)))
	stateFile := filepath.Join(f.stateDir, name)
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(followMemory))
	releaseProgramPages()
	sender.logf("following %s as the cluster %q of %s, with its state in %s", path, sender.cluster, sender.server.Redacted(), stateFile)
	return follow.Run(ctx, follow.Config{Path: path, StateFile: stateFile, Send: sender.send, Logf: sender.logf})
}

// lineSender posts the lines of a followed log. Unlike an import it lets them be spooled, as a webhook does.
type lineSender struct {
	*client
	cluster string
	log     io.Writer
	// networkFailures decides which address is dialled.
	networkFailures atomic.Int64
}

func (s *lineSender) logf(format string, args ...any) {
	fmt.Fprintln(s.log, time.Now().UTC().Format(time.RFC3339), printable.Line(fmt.Sprintf(format, args...)))
}

// dial takes turns between a Service's name and the IP that the kubelet put into the environment. Cluster DNS is often
// away when the trail matters most, and the IP is stale once the Service has been made again.
func (s *lineSender) dial(ctx context.Context, network, address string) (net.Conn, error) {
	if host, port, err := net.SplitHostPort(address); err == nil && strings.HasSuffix(host, ".svc") && s.networkFailures.Load()%2 == 0 {
		service, _, _ := strings.Cut(host, ".")
		address = net.JoinHostPort(cmp.Or(os.Getenv(strings.ToUpper(strings.ReplaceAll(service, "-", "_"))+"_SERVICE_HOST"), host), port)
	}
	return (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, network, address)
}

func (s *lineSender) send(ctx context.Context, lines io.Reader, size int64) error {
	ctx, cancel := context.WithTimeout(ctx, postTimeout+time.Duration(size>>20)*time.Second)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, s.server.JoinPath(receipt.PathPrefix, s.cluster).String(), lines)
	if err != nil {
		return err
	}
	if request.ContentLength = size; size > receipt.MaxRequestBytes {
		return follow.ErrTooLarge
	}
	request.Header.Set("Content-Type", "application/x-ndjson")
	response, err := s.http.Do(request)
	if err != nil {
		s.networkFailures.Add(1)
		return s.networkError(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxAnswerBytes))
	switch code := response.StatusCode; {
	case err != nil:
		return s.networkError(err)
	case code == http.StatusRequestEntityTooLarge:
		return fmt.Errorf("%w: %w", follow.ErrTooLarge, s.refusal(response, body, s.cluster))
	// A proxy's 400, unlike the receiver's Status, says nothing about the lines.
	case code == http.StatusBadRequest && json.Valid(body):
		return fmt.Errorf("%w: %w", follow.ErrBadRequest, s.refusal(response, body, s.cluster))
	case code != http.StatusOK && code != http.StatusAccepted:
		return s.refusal(response, body, s.cluster)
	}
	answer := receipt.Receipt{Accepted: -1}
	if json.Unmarshal(body, &answer) != nil || answer.Accepted < 0 {
		return fmt.Errorf("%s did not account for the events sent: is it a kube-audits server?", s.server.Redacted())
	}
	if len(answer.Problems) > 0 {
		s.logf("the server rejected %d of the events; the first: %s", answer.Rejected, answer.Problems[0].Reason)
	}
	return nil
}
