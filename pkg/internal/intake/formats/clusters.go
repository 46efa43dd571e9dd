package formats

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
	"kubeaudits.io/kube-audits/pkg/record"
)

var (
	// eksLogGroup may follow an account's ID, as in the field @log of Logs Insights.
	eksLogGroup = regexp.MustCompile(`/aws/eks/([^/]+)/cluster\b`)
	aksResource = regexp.MustCompile(`(?i)/providers/microsoft\.containerservice/managedclusters/([^/]+)`)
	okeResource = regexp.MustCompile(`^ocid1\.cluster\..*\.(\w+)$`)

	// clusterLabel matches the letters of a path that leads to a cluster's name, such as orchestrator.cluster.name.
	clusterLabel = regexp.MustCompile(`^(?:` + strings.Join(labelHolders, "|") + `)*cluster(name|id)?$`)
	// labelHolders are where pipelines keep their labels. None is a part of an event, where a client could write one.
	labelHolders = []string{
		"k8s", "kube", "kubernetes", "orchestrator", "openshift", "gdch", "aws", "eks", "cloudwatch", "azure", "aks", "gke", "cluster",
		"labels", "label", "stream", "fields", "tags", "ddtags", "attributes", "attrs", "resource", "resources", "common", "meta", "unmapped", "data",
	}
	// labelPair is one of {cluster="blue"} in Loki and VictoriaLogs, or of Datadog's tags.
	labelPair = regexp.MustCompile(`([\w.-]+)(?:="([^"]*)"|:([\w.-]+))`)
)

// clusterName is what a record and its wrappers say of the cluster. What the user chose counts before what a
// platform wrote, and that before a pipeline's label. Of each, the innermost counts.
type clusterName struct{ chosen, platform, label string }

func (c clusterName) String() string { return cmp.Or(c.chosen, c.platform, c.label) }

// within adds what the outer wrappers say.
func (c clusterName) within(outer clusterName) clusterName {
	return clusterName{cmp.Or(c.chosen, outer.chosen), cmp.Or(c.platform, outer.platform), cmp.Or(c.label, outer.label)}
}

// clusterOf returns the cluster that a record or a list's envelope names.
func (r *reader) clusterOf(f fields) clusterName {
	name := clusterName{platform: platformCluster(f)}
	if name.platform == "" {
		name.label, _ = labelledCluster(f, "", 0)
	}
	if r.clusterField != "" {
		name.chosen = jsonscan.Text(asText(only(f.at(r.clusterField))))
	}
	return name
}

func platformCluster(f fields) string {
	if name := f.text("k8s.cluster.name"); name != "" {
		return name
	}
	for _, name := range []string{"logGroup", "logGroupName", "@log", "resourceId", "_ResourceId", "AzureResourceId"} {
		if name := clusterInID(f.text(name)); name != "" {
			return name
		}
	}
	return f.under("resource").under("labels").text("cluster_name")
}

// clusterInID reads the name of a log group or of a cloud's resource.
func clusterInID(id string) string {
	if id == "" {
		return ""
	}
	if match := aksResource.FindStringSubmatch(id); match != nil {
		// Azure writes the same ID in upper case here and in lower case there.
		return strings.ToLower(match[1])
	}
	for _, pattern := range []*regexp.Regexp{eksLogGroup, okeResource} {
		if match := pattern.FindStringSubmatch(id); match != nil {
			return match[1]
		}
	}
	return ""
}

// labelledCluster finds a cluster among a pipeline's labels. path has the letters of the fields around f. A name is
// better than an ID, which is returned only for want of one.
func labelledCluster(f fields, path string, depth int) (name string, isID bool) {
	const deepest, longest = 4, 64
	for _, candidate := range f {
		if len(candidate.name) > longest || isEmptyCell(candidate.value) {
			continue
		}
		key, found, foundID := letters(candidate.name), "", false
		switch text := jsonscan.Text(only(candidate.value)); {
		case strings.Contains(path+key, "cluster") && text != "" && clusterLabel.MatchString(path+key):
			found, foundID = text, strings.HasSuffix(key, "id")
		case strings.HasSuffix(key, "loggroup"), strings.HasSuffix(path+key, "resourceid"), key == "source":
			found = clusterInID(text)
		case depth == deepest || !slices.Contains(labelHolders, key):
		case candidate.value[0] == '{' && key != "data":
			found, foundID = labelledCluster(fieldsOf(candidate.value), path+key, depth+1)
		case candidate.value[0] == '{':
			found = clusterInID(fieldsOf(candidate.value).text("resourceId"))
		case key != "data" && strings.Contains(candidate.value, "luster"):
			found, foundID = labelledCluster(labelsOf(cmp.Or(text, candidate.value)), "", deepest)
		}
		if found != "" && !foundID {
			return found, false
		}
		name = cmp.Or(name, found)
	}
	return name, name != ""
}

// labelsOf returns the labels in a text.
func labelsOf(text string) (labels fields) {
	const most = 200
	for _, match := range labelPair.FindAllStringSubmatch(text, most) {
		labels = append(labels, field{match[1], quote(match[2] + match[3])})
	}
	return labels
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
