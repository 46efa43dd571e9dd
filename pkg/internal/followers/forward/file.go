// Package forward sends masked records on to other receivers, at least once. Each sink follows the feed from a durable
// position of its own, so it holds up nothing else.
package forward

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
	"k8s.io/apimachinery/pkg/util/validation"

	"kubeaudits.io/kube-audits/pkg/internal/answers/actors"
	"kubeaudits.io/kube-audits/pkg/query"
)

// entry is a sink in the file.
type entry struct {
	Name       string `yaml:"name"`
	Kubeconfig string `yaml:"kubeconfig"`
	OTLP       string `yaml:"otlp"`
	Filter     string `yaml:"filter"`
	// These are for OTLP. A kubeconfig has its own.
	CAFile    string            `yaml:"caFile"`
	CertFile  string            `yaml:"certFile"`
	KeyFile   string            `yaml:"keyFile"`
	TokenFile string            `yaml:"tokenFile"`
	Headers   map[string]string `yaml:"headers"`
}

// Load reads a file of sinks, and the files that it names. A relative path starts at its folder.
func Load(path string, table *actors.Table) ([]*Sink, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var content struct {
		Sinks []entry `yaml:"sinks"`
	}
	decoder := yaml.NewDecoder(bytes.NewReader(data))
	decoder.KnownFields(true)
	if err := decoder.Decode(&content); err != nil && !errors.Is(err, io.EOF) {
		return nil, fmt.Errorf("%w\nthe file has sinks, each with name, kubeconfig or otlp, and maybe filter, caFile, certFile, keyFile, tokenFile and headers", err)
	}
	if err := decoder.Decode(&yaml.Node{}); !errors.Is(err, io.EOF) {
		return nil, errors.New("the file must be one YAML document")
	}
	var sinks []*Sink
	for _, e := range content.Sinks {
		for _, file := range []*string{&e.Kubeconfig, &e.CAFile, &e.CertFile, &e.KeyFile, &e.TokenFile} {
			if *file != "" && !filepath.IsAbs(*file) {
				*file = filepath.Join(filepath.Dir(path), *file)
			}
		}
		sink, err := e.sink(table)
		if slices.ContainsFunc(sinks, func(other *Sink) bool { return other.name == e.Name }) {
			err = errors.New("two sinks have that name")
		}
		if err != nil {
			return nil, fmt.Errorf("sink %.100q: %w", e.Name, err)
		}
		sinks = append(sinks, sink)
	}
	return sinks, nil
}

func (e entry) sink(table *actors.Table) (*Sink, error) {
	if len(validation.IsDNS1123Label(e.Name)) > 0 {
		return nil, errors.New("it needs a name of lower-case letters, digits and dashes")
	}
	q, err := query.Parse(query.Request{Parameters: url.Values{"filter": {e.Filter}}, Actors: table.Select})
	if err != nil {
		return nil, errors.New(strings.TrimPrefix(err.Error(), "parameter "))
	}
	s := &Sink{name: e.Name, query: q}
	switch {
	case (e.Kubeconfig == "") == (e.OTLP == ""):
		err = errors.New("it needs either kubeconfig or otlp")
	case e.OTLP != "":
		s.protocol = otlp{}
		s.client, err = e.otlpClient()
	case e.CAFile+e.CertFile+e.KeyFile+e.TokenFile != "" || e.Headers != nil:
		err = errors.New("a kubeconfig has its own credentials: caFile, certFile, keyFile, tokenFile and headers are for otlp")
	default:
		s.protocol = webhook{}
		s.client, err = e.webhookClient()
	}
	return s, err
}
