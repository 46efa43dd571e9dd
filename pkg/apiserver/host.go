package apiserver

import (
	"fmt"
	"net/http"
	"slices"

	"k8s.io/apiserver/pkg/authentication/authenticator"
	"k8s.io/apiserver/pkg/authentication/user"
	genericapiserver "k8s.io/apiserver/pkg/server"
)

// delegateToHost leaves authentication and authorization to the host cluster.
func delegateToHost(o *Options, config *genericapiserver.Config) error {
	if err := o.authentication.ApplyTo(&config.Authentication, config.SecureServing, config.OpenAPIConfig); err != nil {
		return fmt.Errorf("delegating authentication to the host cluster: %w", err)
	}
	if err := o.authorization.ApplyTo(&config.Authorization); err != nil {
		return fmt.Errorf("delegating authorization to the host cluster: %w", err)
	}
	config.Authentication.Authenticator = anonymousOnlyFor(o.authorization.AlwaysAllowPaths, config.Authentication.Authenticator)
	return nil
}

// anonymousOnlyFor lets the kubelet's probes in, and no other anonymous request, whatever the host's RBAC says.
func anonymousOnlyFor(paths []string, next authenticator.Request) authenticator.Request {
	return authenticator.RequestFunc(func(r *http.Request) (*authenticator.Response, bool, error) {
		response, ok, err := next.AuthenticateRequest(r)
		if ok && response.User.GetName() == user.Anonymous && !slices.Contains(paths, r.URL.Path) {
			return nil, false, nil
		}
		return response, ok, err
	})
}
