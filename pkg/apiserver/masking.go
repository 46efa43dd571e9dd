package apiserver

import (
	"errors"
	"fmt"

	"github.com/spf13/pflag"

	"kubeaudits.io/kube-audits/pkg/ingest"
	"kubeaudits.io/kube-audits/pkg/internal/intake/once"
	"kubeaudits.io/kube-audits/pkg/internal/storage"
	"kubeaudits.io/kube-audits/pkg/record"
	"kubeaudits.io/kube-audits/pkg/store"
)

// maskingOptions say what is kept out of the trail.
type maskingOptions struct {
	redact    bool
	redaction record.Redaction
}

func (o *maskingOptions) addFlags(flags *pflag.FlagSet) {
	flags.BoolVar(&o.redact, "redact", o.redact, "Mask Secret values, tokens and passwords before they are stored.")
	flags.StringArrayVar(&o.redaction.Paths, "redact-path", nil, "A further body field to mask, such as configmaps:data.* or spec.users[*].key. Repeatable.")
	flags.BoolVar(&o.redaction.ExecArguments, "redact-exec-arguments", false, "Mask the arguments of commands that are run with kubectl exec.")
}

func (o *maskingOptions) validate() error {
	if !o.redact && (len(o.redaction.Paths) > 0 || o.redaction.ExecArguments) {
		return errors.New("--redact-path and --redact-exec-arguments cannot be combined with --redact=false")
	}
	return nil
}

func (o *maskingOptions) newDecoder() (*record.Decoder, error) {
	o.redaction.Disabled = !o.redact
	decoder, err := record.NewDecoder(o.redaction)
	if err != nil {
		return nil, fmt.Errorf("--redact-path: %w", err)
	}
	return decoder, nil
}

// maskedStore opens the store, and returns it also as the receiver is to write to it.
func maskedStore(decoder *record.Decoder, config store.Config, open func(store.Config) (*store.Store, error)) (*store.Store, ingest.Store, error) {
	config.Revise = decoder.Revise
	records, err := open(config)
	if err != nil {
		return nil, nil, err
	}
	decoder.UseSecret(func() ([32]byte, bool) {
		identity, known := records.Identity()
		return identity.Secret, known
	})
	return records, once.Store{Storage: (*storage.Storage)(records), Decoder: decoder}, nil
}
