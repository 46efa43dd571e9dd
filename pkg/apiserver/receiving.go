package apiserver

import (
	"errors"
	"fmt"
	"net/http"
	"path/filepath"
	"time"

	"github.com/spf13/pflag"
	"k8s.io/apimachinery/pkg/api/resource"
	genericapiserver "k8s.io/apiserver/pkg/server"
	"k8s.io/apiserver/pkg/server/dynamiccertificates"

	"kubeaudits.io/kube-audits/pkg/ingest"
	"kubeaudits.io/kube-audits/pkg/ingest/spool"
	"kubeaudits.io/kube-audits/pkg/internal/answers/gaps"
	"kubeaudits.io/kube-audits/pkg/record"
)

// receivingOptions say who may send events, and how many may wait for ClickHouse.
type receivingOptions struct {
	tokenFile, clientCAFile string
	spoolLimit              resource.QuantityValue
	gapThreshold            time.Duration

	pubSubIssuer                    string
	pubSubAudiences, pubSubAccounts []string
}

func newReceivingOptions() receivingOptions {
	return receivingOptions{spoolLimit: resource.QuantityValue{Quantity: resource.MustParse("1Gi")}, gapThreshold: gaps.DefaultThreshold}
}

func (o *receivingOptions) addFlags(flags *pflag.FlagSet) {
	flags.StringVar(&o.tokenFile, "ingest-token-file", "",
		"File of senders, one token,name,cluster[,cluster...] a line, where * is every cluster. Changes need no restart.")
	flags.StringVar(&o.clientCAFile, "ingest-client-ca-file", "",
		"Authorities of senders' client certificates, which name their clusters as O=kube-audits:ingest:CLUSTER. Changes need no restart.")
	flags.StringArrayVar(&o.pubSubAccounts, "ingest-pubsub-account", nil,
		"A Google service account whose Pub/Sub pushes are taken, as EMAIL=cluster[,cluster...], where * is every cluster. May be repeated.")
	flags.StringArrayVar(&o.pubSubAudiences, "ingest-pubsub-audience", nil,
		"An audience that the tokens of Pub/Sub may name. Unless a subscription sets one, it is the URL that it pushes to. May be repeated.")
	flags.StringVar(&o.pubSubIssuer, "ingest-pubsub-issuer", "https://accounts.google.com",
		"The OIDC issuer of the tokens of Pub/Sub. Its keys are fetched when the first token arrives.")
	flags.DurationVar(&o.gapThreshold, "gap-threshold", o.gapThreshold, "The shortest silence of a live cluster that answers call a gap. Raise it for senders that deliver later than that.")
	flags.Var(&o.spoolLimit, "spool-limit", "Most that is kept on disk while ClickHouse is away. Beyond it events are refused.")
}

func (o *receivingOptions) validate() error {
	if o.spoolLimit.Value() < 0 {
		return errors.New("--spool-limit must not be negative")
	}
	if o.gapThreshold < gaps.MinThreshold {
		return fmt.Errorf("--gap-threshold must be at least %s", gaps.MinThreshold)
	}
	if (len(o.pubSubAccounts) == 0) != (len(o.pubSubAudiences) == 0) {
		return errors.New("--ingest-pubsub-account and --ingest-pubsub-audience need each other")
	}
	return nil
}

// prepareReceiver makes all of a receiver but its store, which is slower to open.
func (s *Server) prepareReceiver(config *genericapiserver.Config, adminToken string, decoder *record.Decoder) (ingest.Config, error) {
	o := &s.options.receiving
	senders := ingest.SenderConfig{TokenFile: o.tokenFile, AdminToken: adminToken}
	if len(o.pubSubAccounts) > 0 {
		senders.PubSub = &ingest.PubSubConfig{Issuer: o.pubSubIssuer, Audiences: o.pubSubAudiences, Accounts: o.pubSubAccounts}
	}
	if o.clientCAFile != "" {
		authority, err := dynamiccertificates.NewDynamicCAContentFromFile("ingest-client-ca", o.clientCAFile)
		if err != nil {
			return ingest.Config{}, fmt.Errorf("--ingest-client-ca-file: %w", err)
		}
		// This makes TLS ask for such certificates, and reloads the file. It authenticates no reader.
		if err := config.Authentication.ApplyClientCert(authority, config.SecureServing); err != nil {
			return ingest.Config{}, err
		}
		senders.Authority = authority
	}
	receiver := ingest.Config{Decoder: decoder, ReserveFile: string(s.options.reserve())}
	var err error
	if receiver.Senders, err = ingest.NewSenders(senders); err == nil {
		receiver.Spool, err = spool.Open(filepath.Join(s.options.dataDir, "spool"), o.spoolLimit.Value())
	}
	return receiver, err
}

func (s *Server) startReceiver(config ingest.Config, destination ingest.Store) http.Handler {
	config.Store, config.Gaps = destination, s.gaps
	receiver := ingest.NewReceiver(config)
	s.cleanup.goUntilClosed(receiver.Run)
	return receiver
}
