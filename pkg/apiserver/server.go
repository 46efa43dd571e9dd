// Package apiserver puts the server together: options become a configuration, and that a server.
package apiserver

import (
	"context"
	"fmt"
	"maps"
	"net"
	"strconv"
	"time"

	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	openapinamer "k8s.io/apiserver/pkg/endpoints/openapi"
	genericapiserver "k8s.io/apiserver/pkg/server"
	"k8s.io/apiserver/pkg/util/compatibility"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/console"
	"kubeaudits.io/kube-audits/pkg/generated/openapi"
	"kubeaudits.io/kube-audits/pkg/internal/answers/gaps"
	"kubeaudits.io/kube-audits/pkg/internal/answers/views"
	"kubeaudits.io/kube-audits/pkg/internal/storage"
	"kubeaudits.io/kube-audits/pkg/registry"
	"kubeaudits.io/kube-audits/pkg/store"
	"kubeaudits.io/kube-audits/pkg/version"
)

// Server listens from New on, and answers while Run runs.
type Server struct {
	options *Options
	generic *genericapiserver.GenericAPIServer
	copies  copies
	cleanup closers
	// host is nil for a standalone server.
	host *host
	gaps *gaps.Tracker
}

// New checks the options, takes the data folder and the port, and opens the store. A program that may
// start the embedded ClickHouse must call engine.RunIfChild first.
func New(ctx context.Context, o *Options) (*Server, error) {
	if err := o.complete(); err != nil {
		return nil, err
	}
	if err := o.validate(); err != nil {
		return nil, err
	}
	s := &Server{options: o}
	if err := s.build(ctx); err != nil {
		s.cleanup.close()
		return nil, err
	}
	return s, nil
}

// Run serves until the context ends, finishes the requests in flight, and then releases everything.
func (s *Server) Run(ctx context.Context) error {
	defer s.cleanup.close()
	return s.generic.PrepareRun().RunWithContext(ctx)
}

// ClusterName returns the name of the host cluster.
func (s *Server) ClusterName() string {
	return s.options.clusterName
}

// build makes the quick checks before it starts ClickHouse, which may have to be fetched.
func (s *Server) build(ctx context.Context) error {
	o := s.options
	decoder, err := o.masking.newDecoder()
	if err != nil {
		return err
	}
	rules, err := s.openRules()
	if err != nil {
		return err
	}
	var policy views.Policy
	if policy.Views, err = s.openViews(); err != nil {
		return err
	}
	if err := lockDataDir(o.dataDir, &s.cleanup); err != nil {
		return err
	}
	o.reserve().MakeRoom(startRoom)
	if err := s.openCopies(ctx); err != nil {
		return err
	}
	scheme := newScheme()
	config := newConfig(o, scheme)
	if err := s.listen(config); err != nil {
		return err
	}
	adminToken, err := s.admit(config)
	if err != nil {
		return err
	}
	roles, err := o.hostRoles(config.Authorization.Authorizer)
	if err != nil {
		return err
	}
	receiving, err := s.prepareReceiver(config, adminToken, decoder)
	if err != nil {
		return err
	}
	records, destination, err := maskedStore(decoder, s.copies.holding(o.storeConfig()), func(config store.Config) (*store.Store, error) {
		return openStore(ctx, o, config, &s.cleanup)
	})
	if err != nil {
		return err
	}
	if policy.Namespaces, err = o.hostNamespaces(records); err != nil {
		return err
	}

	backend := registry.Backend{Store: records, HostCluster: o.clusterName, Rules: rules, Roles: roles}
	backend.Checks = s.newChecks()
	s.startGaps((*storage.Storage)(records))
	if err := s.startAlerts(backend, receiving.Spool); err != nil {
		return err
	}
	if err := s.startCopies(ctx, records, backend.Checks); err != nil {
		return err
	}
	receiver := s.startReceiver(receiving, destination)
	s.cleanup.goUntilClosed(func(ctx context.Context) { recallClusters(ctx, records) })

	config.BuildHandlerChainFunc = s.handlerChain(backend, policy, receiver)
	if s.generic, err = config.Complete(nil).New("kube-audits", genericapiserver.NewEmptyDelegate()); err != nil {
		return err
	}
	codecs := serializer.NewCodecFactory(scheme)
	group := genericapiserver.NewDefaultAPIGroupInfo(auditsv1.GroupName, scheme, runtime.NewParameterCodec(scheme), codecs)
	group.NegotiatedSerializer = withoutProtobuf{codecs}
	storage := registry.Storage(backend)
	maps.Copy(storage, console.Storage())
	group.VersionedResourcesStorageMap[auditsv1.SchemeGroupVersion.Version] = storage
	return s.generic.InstallAPIGroup(&group)
}

// newConfig has no health check on ClickHouse: an unavailable APIService blocks the deletion of every
// namespace in the host cluster. Nor does it have priority and fairness, which the host has applied
// already; the store has fair queues of its own.
func newConfig(o *Options, scheme *runtime.Scheme) *genericapiserver.Config {
	config := genericapiserver.NewConfig(serializer.NewCodecFactory(scheme))
	config.EffectiveVersion = compatibility.DefaultBuildEffectiveVersion()
	config.EnableProfiling = o.profiling
	config.RequestTimeout = max(config.RequestTimeout, 2*o.timeout)
	config.ShutdownDelayDuration = o.shutdownDelay
	config.ShutdownWatchTerminationGracePeriod = 2 * time.Second

	namer := openapinamer.NewDefinitionNamer(scheme)
	config.OpenAPIConfig = genericapiserver.DefaultOpenAPIConfig(openapi.GetOpenAPIDefinitions, namer)
	config.OpenAPIV3Config = genericapiserver.DefaultOpenAPIV3Config(openapi.GetOpenAPIDefinitions, namer)
	config.OpenAPIConfig.Info.Title, config.OpenAPIConfig.Info.Version = "kube-audits", version.String()
	config.OpenAPIV3Config.Info = config.OpenAPIConfig.Info
	return config
}

func (s *Server) listen(config *genericapiserver.Config) error {
	serving := s.options.serving
	if s.options.standalone {
		// The serving options would take port 0 for "do not serve".
		listener, err := net.Listen("tcp", net.JoinHostPort(serving.BindAddress.String(), strconv.Itoa(serving.BindPort)))
		if err != nil {
			return fmt.Errorf("%w; choose another --secure-port", err)
		}
		serving.Listener = listener
		s.cleanup.add(func() { _ = listener.Close() })
	} else if serving.BindPort == 0 {
		return fmt.Errorf("--secure-port must not be 0")
	}
	if err := dropExpiringCertificate(s.options); err != nil {
		return err
	}
	if err := serving.MaybeDefaultWithSelfSignedCerts("localhost", nil, []net.IP{net.IPv4(127, 0, 0, 1)}); err != nil {
		return fmt.Errorf("generating a serving certificate: %w", err)
	}
	return serving.ApplyTo(&config.SecureServing, &config.LoopbackClientConfig)
}

// admit sets up who may read. It returns the token of a standalone server's admin, who may also send.
func (s *Server) admit(config *genericapiserver.Config) (adminToken string, err error) {
	if !s.options.standalone {
		s.host, err = delegateToHost(s.options, config)
		return "", err
	}
	adminToken = s.adminToken()
	admitOnlyAdmin(adminToken, config)
	return adminToken, s.writeKubeconfig(adminToken, config.SecureServing)
}
