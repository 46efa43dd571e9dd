package formats

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"kubeaudits.io/kube-audits/pkg/record"
)

var (
	// eksLogGroup may follow an account's ID, as in the field @log of Logs Insights.
	eksLogGroup = regexp.MustCompile(`/aws/eks/([^/]+)/cluster\b`)
	aksResource = regexp.MustCompile(`(?i)/providers/microsoft\.containerservice/managedclusters/([^/]+)`)
)

// clusterOf returns the cluster that a record or a list's envelope names, or "".
func clusterOf(f fields) string {
	if name := f.text("k8s.cluster.name"); name != "" {
		return name
	}
	for _, name := range []string{"logGroup", "logGroupName", "@log"} {
		if match := eksLogGroup.FindStringSubmatch(f.text(name)); match != nil {
			return match[1]
		}
	}
	for _, name := range []string{"resourceId", "_ResourceId", "AzureResourceId"} {
		if match := aksResource.FindStringSubmatch(f.text(name)); match != nil {
			// Azure writes the same ID in upper case here and in lower case there.
			return strings.ToLower(match[1])
		}
	}
	return f.under("resource").under("labels").text("cluster_name")
}

// ValidateCluster says why the event cannot go to the cluster that it names.
func (e *Event) ValidateCluster() error {
	if e.Cluster == "" {
		return errors.New("the event names no cluster")
	}
	return record.ValidateCluster(e.Cluster)
}

// Merger notices that events which name different clusters are stored in one, where their objects would seem to
// share a history. The zero value is ready.
type Merger struct {
	first  string
	warned bool
}

// Note takes the cluster that an event names, if any, and the one that it goes to. It returns a warning once.
func (m *Merger) Note(named, into string) string {
	if m.first == "" {
		m.first = named
	}
	if m.warned || named == "" || named == m.first {
		return ""
	}
	m.warned = true
	return fmt.Sprintf("events of the clusters %.63q and %.63q are stored together as %q", m.first, named, into)
}
