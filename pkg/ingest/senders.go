package ingest

import (
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"kubeaudits.io/kube-audits/pkg/apierror"
	"kubeaudits.io/kube-audits/pkg/internal/reload"
	"kubeaudits.io/kube-audits/pkg/record"
)

const (
	// OrganizationPrefix, followed by a cluster's name, is the organization (O) by which a client
	// certificate may write to that cluster. No other certificate of the same authority can.
	OrganizationPrefix = "kube-audits:ingest:"
	anyCluster         = "*"
)

// Authority gives the current roots for client certificates.
type Authority interface {
	VerifyOptions() (x509.VerifyOptions, bool)
}

// SenderConfig says who may send. With nothing set, nobody may.
type SenderConfig struct {
	// TokenFile has lines of "token,name,cluster[,cluster...]".
	TokenFile string
	Authority Authority
	// AdminToken may write to every cluster.
	AdminToken string
	// PubSub, if set, admits Google Pub/Sub by its OIDC tokens.
	PubSub *PubSubConfig
}

// Senders authenticates senders without the host cluster, where each review would be audited in turn.
type Senders struct {
	config SenderConfig
	// pubSub is nil unless it is configured.
	pubSub *pubSubSenders
	tokens *reload.File[tokenTable]
}

type sender struct {
	name     string
	clusters []string
}

func (s sender) checkWrite(cluster string) error {
	if slices.Contains(s.clusters, cluster) || slices.Contains(s.clusters, anyCluster) {
		return nil
	}
	return apierror.New(http.StatusForbidden, metav1.StatusReasonForbidden,
		fmt.Sprintf("the sender %q may not write to the cluster %q", s.name, cluster))
}

// tokenTable is keyed by hash, so that the time of a lookup tells nothing about a token.
type tokenTable map[[sha256.Size]byte]sender

// NewSenders fails if the token file cannot be used. While their receiver runs, changes to it take effect within a second.
func NewSenders(config SenderConfig) (*Senders, error) {
	tokens, err := reload.Open("ingest-token-file", config.TokenFile, func(content []byte) (tokenTable, error) {
		tokens, err := parseTokens(string(content))
		if err == nil && config.AdminToken != "" {
			tokens[sha256.Sum256([]byte(config.AdminToken))] = sender{name: "admin", clusters: []string{anyCluster}}
		}
		return tokens, err
	})
	if err != nil {
		return nil, err
	}
	s := &Senders{config: config, tokens: tokens}
	if config.PubSub != nil {
		if s.pubSub, err = newPubSubSenders(*config.PubSub); err != nil {
			return nil, fmt.Errorf("senders from Pub/Sub: %w", err)
		}
	}
	return s, nil
}

// authenticate takes the credentials that are good on every route.
func (s *Senders) authenticate(r *http.Request) (sender, error) {
	if found, ok := s.byToken(bearerToken(r)); ok {
		return found, nil
	}
	if s.config.Authority != nil && r.TLS != nil && len(r.TLS.PeerCertificates) > 0 {
		if found, ok := certificateSender(s.config.Authority, r.TLS.PeerCertificates); ok {
			return found, nil
		}
	}
	return sender{}, apierrors.NewUnauthorized("sending events needs a sender's token or client certificate")
}

func (s *Senders) byToken(token string) (sender, bool) {
	found, ok := s.tokens.Current()[sha256.Sum256([]byte(strings.TrimSpace(token)))]
	return found, ok
}

func bearerToken(r *http.Request) string {
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		return strings.TrimSpace(token)
	}
	return ""
}

func certificateSender(authority Authority, chain []*x509.Certificate) (sender, bool) {
	options, ok := authority.VerifyOptions()
	if !ok {
		return sender{}, false
	}
	options.Intermediates = x509.NewCertPool()
	for _, intermediate := range chain[1:] {
		options.Intermediates.AddCert(intermediate)
	}
	if _, err := chain[0].Verify(options); err != nil {
		return sender{}, false
	}
	found := sender{name: chain[0].Subject.CommonName}
	for _, organization := range chain[0].Subject.Organization {
		if cluster, ok := strings.CutPrefix(organization, OrganizationPrefix); ok {
			found.clusters = append(found.clusters, cluster)
		}
	}
	return found, true
}

// parseTokens quotes nothing in its errors, since any field of a wrong line may be the token.
func parseTokens(content string) (tokenTable, error) {
	tokens := tokenTable{}
	for i, line := range strings.Split(strings.TrimPrefix(content, "\ufeff"), "\n") {
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		if err := tokens.add(line); err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
	}
	return tokens, nil
}

func (t tokenTable) add(line string) error {
	fields := strings.Split(line, ",")
	for i, field := range fields {
		fields[i] = strings.Trim(field, " \t\"")
	}
	if len(fields) < 3 || fields[0] == "" {
		return errors.New("it is not token,name,cluster[,cluster...]")
	}
	for i, cluster := range fields[2:] {
		if cluster != anyCluster && record.ValidateCluster(cluster) != nil {
			return fmt.Errorf("field %d is neither a cluster name nor *", i+3)
		}
	}
	hash := sha256.Sum256([]byte(fields[0]))
	if _, ok := t[hash]; ok {
		return errors.New("its token is on an earlier line too")
	}
	t[hash] = sender{name: fields[1], clusters: fields[2:]}
	return nil
}
