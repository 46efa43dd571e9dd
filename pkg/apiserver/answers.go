package apiserver

import cliflag "k8s.io/component-base/cli/flag"

// answerOptions configure the resources that are worked out from records.
type answerOptions struct{}

func (o *answerOptions) addFlags(*cliflag.NamedFlagSets) {}

func (o *answerOptions) validate() error { return nil }
