package apiserver

import (
	"context"
	"fmt"
	"os"

	"k8s.io/apiserver/pkg/authorization/authorizer"

	"kubeaudits.io/kube-audits/pkg/internal/answers/rights"
)

// hostRoles returns nil for a standalone server that was given no roles.
func (o *Options) hostRoles(callers authorizer.Authorizer) (*rights.Host, error) {
	if !o.standalone {
		config, err := o.hostConfig()
		if err != nil {
			return nil, err
		}
		source, err := rights.FromCluster(config)
		return &rights.Host{Policy: source, Authorizer: callers}, err
	} else if o.rolesFile == "" {
		return nil, nil
	}
	var policy rights.Policy
	data, err := os.ReadFile(o.rolesFile)
	if err == nil {
		policy, err = rights.Parse(data)
	}
	if err != nil {
		return nil, fmt.Errorf("--roles-file: %w", err)
	}
	return &rights.Host{Policy: func(context.Context, string) (rights.Policy, error) { return policy, nil }, Authorizer: callers}, nil
}
