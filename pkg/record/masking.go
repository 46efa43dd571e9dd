package record

import (
	"strings"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/jsonscan"
	"kubeaudits.io/kube-audits/pkg/redact"
)

// Revise masks a record that may have been stored under other rules, unless redaction is off. Its key stays.
func (d *Decoder) Revise(r *Record) {
	if d.disabled {
		return
	}
	p := d.parsers.Get().(*parser)
	defer d.parsers.Put(p)
	defer p.reset()
	p.inspectAll(r.Status, r.RequestObject, r.ResponseObject, r.Additional)
	p.inspectAnnotations(string(r.Annotations))
	if d.mask(r, p.suspect) {
		r.setObjectName()
	}
}

// mask reports whether it changed r.
func (d *Decoder) mask(r *Record, suspect bool) bool {
	original := r.content()
	masked := d.rules.Apply(r.target(), original, suspect)
	if masked == original {
		return false
	}
	fingerprint := ""
	if r.HasCoarseTimes() && !r.isRedacted() {
		fingerprint = d.fingerprint(r)
	}
	r.setContent(masked)
	r.Annotations = annotate(r.Annotations, auditsv1.AnnotationRedacted, "true")
	if fingerprint != "" {
		r.Annotations = annotate(r.Annotations, annotationFingerprint, fingerprint)
	}
	return true
}

func (r *Record) target() redact.Target {
	return redact.Target{Verb: r.Verb, APIGroup: r.Object.APIGroup, Resource: r.Object.Resource}
}

func (r *Record) content() redact.Content {
	return redact.Content{
		URI: r.RequestURI, Status: string(r.Status), Request: string(r.RequestObject), Response: string(r.ResponseObject),
		Annotations: string(r.Annotations), Additional: string(r.Additional), Name: r.Object.Name,
	}
}

func (r *Record) setContent(c redact.Content) {
	r.RequestURI, r.Status, r.RequestObject, r.ResponseObject = c.URI, JSON(c.Status), JSON(c.Request), JSON(c.Response)
	r.Annotations, r.Additional, r.Object.Name = JSON(c.Annotations), JSON(c.Additional), c.Name
}

func annotate(annotations JSON, key, text string) JSON {
	var out jsonscan.Object
	for name, value := range jsonscan.Members(string(annotations)) {
		if name != key {
			out.Add(name, value)
		}
	}
	out.AddText(key, text)
	return JSON(out.String())
}

// detach copies every string, so that none keeps the unmasked event in memory.
func (r *Record) detach() {
	o := &r.Object
	cloneAll(&r.Level, &r.AuditID, &r.Stage, &r.RequestURI, &r.Verb, &r.UserAgent,
		&r.User.Name, &r.User.UID, &r.Impersonated.Name, &r.Impersonated.UID,
		&o.APIGroup, &o.APIVersion, &o.Resource, &o.Subresource, &o.Namespace, &o.Name, &o.UID, &o.ResourceVersion)
	cloneAll(&r.User.Extra, &r.Impersonated.Extra, &r.Status, &r.RequestObject, &r.ResponseObject, &r.AuthenticationMetadata, &r.Additional)
	for _, list := range [][]string{r.SourceIPs, r.User.Groups, r.Impersonated.Groups} {
		for i := range list {
			cloneAll(&list[i])
		}
	}
}

func cloneAll[T ~string](fields ...*T) {
	for _, field := range fields {
		*field = T(strings.Clone(string(*field)))
	}
}
