package match

import (
	"fmt"
	"strings"
)

// These tables have the columns that queries know, by their type.

var textColumns = map[string]func(*Subject) string{
	"cluster":                 func(s *Subject) string { return s.Cluster },
	"audit_id":                func(s *Subject) string { return s.AuditID },
	"level":                   func(s *Subject) string { return s.Level },
	"stage":                   func(s *Subject) string { return s.Stage },
	"verb":                    func(s *Subject) string { return s.Verb },
	"scope":                   func(s *Subject) string { return s.Scope() },
	"result":                  func(s *Subject) string { return s.Result },
	"request_uri":             func(s *Subject) string { return s.RequestURI },
	"user_agent":              func(s *Subject) string { return s.UserAgent },
	"user_name":               func(s *Subject) string { return s.User.Name },
	"user_uid":                func(s *Subject) string { return s.User.UID },
	"user_extra":              func(s *Subject) string { return string(s.User.Extra) },
	"impersonated_name":       func(s *Subject) string { return s.Impersonated.Name },
	"impersonated_uid":        func(s *Subject) string { return s.Impersonated.UID },
	"impersonated_extra":      func(s *Subject) string { return string(s.Impersonated.Extra) },
	"api_group":               func(s *Subject) string { return s.Object.APIGroup },
	"api_version":             func(s *Subject) string { return s.Object.APIVersion },
	"resource":                func(s *Subject) string { return s.Object.Resource },
	"subresource":             func(s *Subject) string { return s.Object.Subresource },
	"namespace":               func(s *Subject) string { return s.Object.Namespace },
	"object_name":             func(s *Subject) string { return s.ObjectName },
	"object_uid":              func(s *Subject) string { return s.Object.UID },
	"object_version":          func(s *Subject) string { return s.Object.ResourceVersion },
	"status":                  func(s *Subject) string { return string(s.Status) },
	"annotations":             func(s *Subject) string { return string(s.Annotations) },
	"request_object":          func(s *Subject) string { return string(s.RequestObject) },
	"response_object":         func(s *Subject) string { return string(s.ResponseObject) },
	"authentication_metadata": func(s *Subject) string { return string(s.AuthenticationMetadata) },
	"additional_fields":       func(s *Subject) string { return string(s.Additional) },
	"text":                    wholeText,
	"non_resource_url": func(s *Subject) string {
		if s.Object.Resource != "" {
			return ""
		}
		path, _, _ := strings.Cut(s.RequestURI, "?")
		return path
	},
}

var listColumns = map[string]func(*Subject) []string{
	"user_groups":         func(s *Subject) []string { return s.User.Groups },
	"impersonated_groups": func(s *Subject) []string { return s.Impersonated.Groups },
	"source_ips":          func(s *Subject) []string { return s.SourceIPs },
}

var numberColumns = map[string]func(*Subject) float64{
	"time_us": func(s *Subject) float64 { return float64(s.Time) },
	"code":    func(s *Subject) float64 { return float64(s.Code) },
	"duration_us": func(s *Subject) float64 {
		if s.StageTime == 0 {
			return 0
		}
		return float64(s.StageTime - s.Time)
	},
}

func textColumn(name string) func(*Subject) string   { return column(textColumns, name) }
func listColumn(name string) func(*Subject) []string { return column(listColumns, name) }

func column[T any](table map[string]T, name string) T {
	read, ok := table[name]
	if !ok {
		panic(fmt.Sprintf("no column %q of type %T", name, read))
	}
	return read
}
