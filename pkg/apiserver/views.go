package apiserver

import (
	"fmt"

	"github.com/spf13/pflag"

	"kubeaudits.io/kube-audits/pkg/internal/answers/views"
	"kubeaudits.io/kube-audits/pkg/internal/reload"
	"kubeaudits.io/kube-audits/pkg/internal/storage"
	"kubeaudits.io/kube-audits/pkg/store"
)

const viewsFlag = "views-file"

// viewOptions say which records the readers of a namespace see.
type viewOptions struct {
	file          string
	sinceCreation bool
}

func (o *viewOptions) addFlags(flags *pflag.FlagSet, standalone bool) {
	flags.StringVar(&o.file, viewsFlag, "", "YAML file that shows the readers of a namespace further records, such as those of another cluster. It is reread when it changes.")
	if !standalone {
		flags.BoolVar(&o.sinceCreation, "since-namespace-creation", false,
			"Show the readers of a namespace its records only since it was created, and not those of an earlier one of that name. Needs the right to list namespaces.")
	}
}

func (s *Server) openViews() (*reload.File[views.File], error) {
	file, err := reload.Open(viewsFlag, s.options.views.file, views.Load)
	if err == nil {
		s.cleanup.goUntilClosed(file.Run)
	}
	return file, err
}

// hostNamespaces returns nil unless records are bounded by the creation of their namespace.
func (o *Options) hostNamespaces(records *store.Store) (*views.Namespaces, error) {
	if !o.views.sinceCreation {
		return nil, nil
	}
	host, err := o.hostConfig()
	if err != nil {
		return nil, fmt.Errorf("--since-namespace-creation: %w", err)
	}
	return views.NewNamespaces(host, (*storage.Storage)(records), o.clusterName)
}
