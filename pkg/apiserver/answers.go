package apiserver

import (
	"errors"
	"net/url"
	"path/filepath"

	cliflag "k8s.io/component-base/cli/flag"

	"kubeaudits.io/kube-audits/pkg/ingest/spool"
	"kubeaudits.io/kube-audits/pkg/internal/followers/alerts"
	"kubeaudits.io/kube-audits/pkg/internal/reload"
	"kubeaudits.io/kube-audits/pkg/internal/rules"
	"kubeaudits.io/kube-audits/pkg/internal/storage"
	"kubeaudits.io/kube-audits/pkg/registry"
)

const rulesFlag = "rules-file"

// answerOptions configure the resources that are worked out from records.
type answerOptions struct {
	rulesFile     string
	alertmanagers []string
}

func (o *answerOptions) addFlags(sets *cliflag.NamedFlagSets) {
	flags := sets.FlagSet("findings")
	flags.StringVar(&o.rulesFile, rulesFlag, "", "YAML file of further rules, exceptions and disabled rules. It is reread when it changes.")
	flags.StringArrayVar(&o.alertmanagers, "alertmanager-url", nil, "Send findings to the Alertmanager at this URL, such as http://alertmanager:9093. Repeat it for each replica.")
}

func (o *answerOptions) validate() error {
	_, err := o.alertmanagerURLs()
	return err
}

func (o *answerOptions) alertmanagerURLs() (urls []*url.URL, err error) {
	for _, text := range o.alertmanagers {
		u, err := url.Parse(text)
		if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
			// The text is not repeated, because it may hold a password.
			return nil, errors.New("--alertmanager-url must be a URL that starts with http:// or https://")
		}
		urls = append(urls, u)
	}
	return urls, nil
}

func (s *Server) openRules() (*reload.File[[]rules.Rule], error) {
	file, err := reload.Open(rulesFlag, s.options.answers.rulesFile, rules.Load)
	if err == nil {
		s.cleanup.goUntilClosed(file.Run)
	}
	return file, err
}

func (s *Server) startAlerts(backend registry.Backend, spooled *spool.Spool) error {
	urls, err := s.options.answers.alertmanagerURLs()
	if len(urls) == 0 {
		return err
	}
	records := (*storage.Storage)(backend.Store)
	notifier, err := alerts.New(alerts.Config{
		Reader: records.Own("alerts"), Feed: records.Feed(), Rules: backend.Rules.Current, URLs: urls,
		Spooling: func() bool { return spooled.Stats().Bytes > 0 }, StateFile: filepath.Join(s.options.dataDir, "alerts-horizon"),
	})
	if err == nil {
		s.cleanup.goUntilClosed(notifier.Run)
	}
	return err
}
