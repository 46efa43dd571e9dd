package ingest

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/sync/singleflight"
	"golang.org/x/time/rate"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/klog/v2"

	"kubeaudits.io/kube-audits/pkg/record"
)

const issuerTimeout = 10 * time.Second

// PubSubConfig says whose pushes from Google Pub/Sub are taken.
type PubSubConfig struct {
	// Issuer is the URL of the OIDC issuer. It is first contacted when a token arrives.
	Issuer string
	// Audiences are those of which a token has to name one.
	Audiences []string
	// Accounts are of the form "email=cluster[,cluster...]".
	Accounts []string
}

// pubSubSenders checks the OIDC tokens with which Pub/Sub proves that it pushes for a service account.
type pubSubSenders struct {
	config   PubSubConfig
	accounts map[string]sender
	client   *http.Client

	discovery singleflight.Group
	verifier  atomic.Pointer[oidc.IDTokenVerifier]
}

func newPubSubSenders(config PubSubConfig) (*pubSubSenders, error) {
	issuer, err := url.Parse(config.Issuer)
	if err != nil || issuer.Host == "" || issuer.Scheme != "https" && (issuer.Scheme != "http" || !isLoopback(issuer.Hostname())) {
		return nil, fmt.Errorf("the issuer %q is not an https URL", config.Issuer)
	}
	if len(config.Audiences) == 0 || slices.Contains(config.Audiences, "") {
		return nil, errors.New("an audience is missing or empty")
	}
	p := &pubSubSenders{config: config, accounts: map[string]sender{},
		client: &http.Client{Timeout: issuerTimeout, Transport: sparingTransport{rate.NewLimiter(1, 10)}}}
	for _, account := range config.Accounts {
		email, list, _ := strings.Cut(account, "=")
		email, clusters := strings.ToLower(email), strings.Split(list, ",")
		if !strings.Contains(email, "@") || slices.ContainsFunc(clusters, func(cluster string) bool {
			return cluster != anyCluster && record.ValidateCluster(cluster) != nil
		}) {
			return nil, fmt.Errorf("the account %q is not EMAIL=cluster[,cluster...]", account)
		}
		p.accounts[email] = sender{name: email, clusters: append(p.accounts[email].clusters, clusters...)}
	}
	return p, nil
}

func isLoopback(host string) bool {
	address, err := netip.ParseAddr(host)
	return err == nil && address.IsLoopback()
}

// sparingTransport keeps strangers from having us flood the issuer: each token with an unknown key makes the
// library fetch the keys again.
type sparingTransport struct{ limiter *rate.Limiter }

func (t sparingTransport) RoundTrip(r *http.Request) (*http.Response, error) {
	if !t.limiter.Allow() {
		return nil, errors.New("the issuer was asked too often just now")
	}
	return http.DefaultTransport.RoundTrip(r)
}

func (s *Senders) authenticatePubSub(r *http.Request) (sender, error) {
	found, err := s.authenticate(r)
	if token := bearerToken(r); err != nil && s.pubSub != nil && strings.Count(token, ".") == 2 {
		return s.pubSub.authenticate(r.Context(), token)
	}
	return found, err
}

func (p *pubSubSenders) authenticate(ctx context.Context, raw string) (sender, error) {
	verifier, err := p.discover()
	if err != nil {
		return sender{}, apierrors.NewServiceUnavailable("the issuer of Pub/Sub's tokens cannot be reached")
	}
	var claims struct {
		Email    string `json:"email"`
		Verified bool   `json:"email_verified"`
	}
	token, err := verifier.Verify(ctx, raw)
	if err == nil {
		err = token.Claims(&claims)
	}
	found, isSender := p.accounts[strings.ToLower(claims.Email)]
	_, expired := errors.AsType[*oidc.TokenExpiredError](err)
	switch {
	case expired:
		return sender{}, apierrors.NewUnauthorized("the token has expired")
	case err != nil:
		// The cause may quote the issuer's answer or the network's layout, which is not for strangers.
		klog.V(1).InfoS("Could not verify a token of Pub/Sub", "reason", err)
		return sender{}, apierrors.NewUnauthorized("the token could not be verified as one of the issuer")
	case !slices.ContainsFunc(token.Audience, func(audience string) bool { return slices.Contains(p.config.Audiences, audience) }):
		return sender{}, apierrors.NewUnauthorized("the token is for another audience")
	case !claims.Verified || !isSender:
		return sender{}, apierrors.NewUnauthorized("the token's account is no sender, or its email is not verified")
	}
	return found, nil
}

// discover asks the issuer where its keys are, until that has worked once.
func (p *pubSubSenders) discover() (*oidc.IDTokenVerifier, error) {
	if verifier := p.verifier.Load(); verifier != nil {
		return verifier, nil
	}
	_, err, _ := p.discovery.Do("", func() (any, error) {
		provider, err := oidc.NewProvider(oidc.ClientContext(context.Background(), p.client), p.config.Issuer)
		if err != nil {
			klog.ErrorS(err, "Could not reach the issuer of Pub/Sub's tokens", "issuer", p.config.Issuer)
			return nil, err
		}
		// The library knows only one audience, so authenticate checks that.
		p.verifier.Store(provider.Verifier(&oidc.Config{SkipClientIDCheck: true, SupportedSigningAlgs: []string{oidc.RS256}}))
		return nil, nil
	})
	return p.verifier.Load(), err
}
