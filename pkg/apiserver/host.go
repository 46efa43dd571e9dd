package apiserver

import (
	"context"
	"crypto/x509"
	"fmt"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/apiserver/pkg/authentication/authenticator"
	"k8s.io/apiserver/pkg/authentication/user"
	genericapiserver "k8s.io/apiserver/pkg/server"
	"k8s.io/apiserver/pkg/server/dynamiccertificates"
	genericoptions "k8s.io/apiserver/pkg/server/options"
	"k8s.io/client-go/rest"
	"k8s.io/client-go/tools/clientcmd"
	"k8s.io/klog/v2"

	"kubeaudits.io/kube-audits/pkg/apierror"
)

// host authenticates readers as the host cluster says. The libraries ask the host for its authorities at the start, and
// fail if it is away, as it is after a node's reboot. Events must be taken all the same, so this asks in the background.
//
// It is also the TLS server's source of those authorities, and runs when that server starts its sources.
type host struct {
	options *genericoptions.DelegatingAuthenticationOptions
	// probePaths are all that can be had without credentials, whatever the host's RBAC says.
	probePaths []string
	listeners  []dynamiccertificates.Listener

	authorities   atomic.Pointer[dynamiccertificates.CAContentProvider]
	authenticator atomic.Pointer[authenticator.Request]
}

var _ dynamiccertificates.ControllerRunner = &host{}

// delegateToHost leaves authentication and authorization to the host cluster.
func delegateToHost(o *Options, config *genericapiserver.Config) (*host, error) {
	// This finds the faults of the flags and their files, and asks the host nothing.
	offline := *o.authentication
	offline.SkipInClusterLookup = true
	if err := offline.ApplyTo(&genericapiserver.AuthenticationInfo{}, &genericapiserver.SecureServingInfo{}, config.OpenAPIConfig); err != nil {
		return nil, fmt.Errorf("delegating authentication to the host cluster: %w", err)
	}
	if err := o.authorization.ApplyTo(&config.Authorization); err != nil {
		return nil, fmt.Errorf("delegating authorization to the host cluster: %w", err)
	}
	h := &host{options: o.authentication, probePaths: o.authorization.AlwaysAllowPaths}
	config.Authentication.Authenticator = h
	return h, config.Authentication.ApplyClientCert(h, config.SecureServing)
}

// hostConfig is for the server's own requests to the host.
func (o *Options) hostConfig() (*rest.Config, error) {
	if kubeconfig := o.authorization.RemoteKubeConfigFile; kubeconfig != "" {
		return clientcmd.BuildConfigFromFlags("", kubeconfig)
	}
	return rest.InClusterConfig()
}

// Run asks the host until it answers.
func (h *host) Run(ctx context.Context, workers int) {
	var logged time.Time
	_ = wait.PollUntilContextCancel(ctx, time.Second, true, func(ctx context.Context) (bool, error) {
		err := h.connect(ctx, workers)
		if err != nil && time.Since(logged) > time.Minute {
			logged = time.Now()
			klog.ErrorS(err, "The host cluster cannot be asked how to authenticate. Events are taken, and readers refused until it can")
		} else if err == nil && !logged.IsZero() {
			klog.InfoS("The host cluster has answered, and readers are served")
		}
		return err == nil, nil
	})
}

func (h *host) connect(ctx context.Context, workers int) error {
	var authentication genericapiserver.AuthenticationInfo
	var serving genericapiserver.SecureServingInfo
	if err := h.options.ApplyTo(&authentication, &serving, nil); err != nil {
		return err
	}
	if serving.ClientCA != nil {
		h.authorities.Store(&serving.ClientCA)
		for _, listener := range h.listeners {
			serving.ClientCA.AddListener(listener)
			listener.Enqueue()
		}
	}
	if runner, ok := serving.ClientCA.(dynamiccertificates.ControllerRunner); ok {
		go runner.Run(ctx, workers)
	}
	if proxy := authentication.RequestHeaderConfig; proxy != nil {
		// Until its authority is loaded, the aggregator would be told that its certificate is wrong.
		_ = wait.PollUntilContextTimeout(ctx, 20*time.Millisecond, 5*time.Second, true, func(context.Context) (bool, error) {
			return len(proxy.CAContentProvider.CurrentCABundleContent()) > 0, nil
		})
	}
	h.authenticator.Store(&authentication.Authenticator)
	return nil
}

// withRefusalUntilConnected goes before authentication, which could only say that the credentials are wrong.
// A standalone server has no host.
func (h *host) withRefusalUntilConnected(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if h != nil && h.authenticator.Load() == nil && !slices.Contains(h.probePaths, r.URL.Path) {
			apierror.Write(w, apierrors.NewServiceUnavailable("kube-audits has not reached its host cluster yet, and so cannot authorize readers; its log has the cause"))
			return
		}
		next.ServeHTTP(w, r)
	})
}

func (h *host) AuthenticateRequest(r *http.Request) (*authenticator.Response, bool, error) {
	isProbe, connected := slices.Contains(h.probePaths, r.URL.Path), h.authenticator.Load()
	if connected == nil {
		return &authenticator.Response{User: &user.DefaultInfo{Name: user.Anonymous, Groups: []string{user.AllUnauthenticated}}}, isProbe, nil
	}
	response, ok, err := (*connected).AuthenticateRequest(r)
	if ok && response.User.GetName() == user.Anonymous && !isProbe {
		return nil, false, nil
	}
	return response, ok, err
}

func (h *host) Name() string                  { return "host-cluster" }
func (h *host) RunOnce(context.Context) error { return nil }

func (h *host) AddListener(listener dynamiccertificates.Listener) {
	h.listeners = append(h.listeners, listener)
}

func (h *host) CurrentCABundleContent() []byte {
	if authorities := h.authorities.Load(); authorities != nil {
		return (*authorities).CurrentCABundleContent()
	}
	return nil
}

func (h *host) VerifyOptions() (x509.VerifyOptions, bool) {
	if authorities := h.authorities.Load(); authorities != nil {
		return (*authorities).VerifyOptions()
	}
	return x509.VerifyOptions{}, false
}
