package match

import (
	"regexp"
	"strconv"
	"strings"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
)

var (
	uuidStart = regexp.MustCompile(`^[0-9a-f]{8}(-[-0-9a-f]*)?$`)
	wholeUUID = regexp.MustCompile(`^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$`)
)

// MayBeginUUID reports whether a word in lower case is compared with the start of an audit ID that is a UUID. The
// rest of such an ID is not searched: a short word would be in many by chance, and they would fill any index.
func MayBeginUUID(word string) bool {
	return uuidStart.MatchString(word)
}

// wholeText has every value of a record but an audit ID that is a UUID, as the store keeps it.
// No word has a space, so none is found across two.
func wholeText(s *Subject) string {
	o, code := &s.Object, strconv.Itoa(int(s.Code))
	auditText := s.AuditID
	if wholeUUID.MatchString(auditText) && strings.Trim(auditText, "0-") != "" {
		auditText = ""
	}
	parts := []string{
		s.Cluster, s.Stage, s.Level, s.Verb, auditText, s.RequestURI, s.UserAgent, s.Result, code,
		s.User.Name, s.User.UID, string(s.User.Extra), s.Impersonated.Name, s.Impersonated.UID, string(s.Impersonated.Extra),
		o.APIGroup, o.APIVersion, o.Resource, o.Subresource, o.Namespace, s.ObjectName, o.UID, o.ResourceVersion,
		string(s.Annotations), string(s.AuthenticationMetadata), string(s.Additional), string(s.RequestObject), string(s.ResponseObject),
	}
	if string(s.Status) != `{"metadata":{},"code":`+code+"}" {
		parts = append(parts, string(s.Status))
	}
	for _, list := range [][]string{s.User.Groups, s.Impersonated.Groups, s.SourceIPs} {
		items := make([]string, len(list))
		for i, item := range list {
			items[i] = string(jsonscan.AppendString(nil, item))
		}
		if len(items) > 0 {
			parts = append(parts, "[ "+strings.Join(items, ", ")+"]")
		}
	}
	return strings.Join(parts, " ")
}
