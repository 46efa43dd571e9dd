package record

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
)

// parser reads one event in one pass, and looks for secrets on the way.
type parser struct {
	parsed
	// scratch holds an unescaped string.
	scratch []byte
	// harmless are annotations that were found to hold no secret, by their hash.
	harmless [256]string
}

type parsed struct {
	jsonscan.Cursor
	// suspect is set if a value may need masking.
	suspect bool
	// dropped is the reason why the bodies are gone.
	dropped string
	// repaired is what the reader of formats noted in the event's metadata.
	repaired string
	// err is the first field of a wrong type.
	err                        error
	kind, apiVersion           string
	received, legacy, finished string
	additional                 jsonscan.Object
	// lists backs the string lists of the record, which then cost one allocation.
	lists []string
}

func (p *parser) reset() {
	const maxScratch = 64 << 10
	p.parsed = parsed{}
	if cap(p.scratch) > maxScratch {
		p.scratch = nil
	}
}

// parse fills r with substrings of text, and reports whether text was a tidy object.
func (p *parser) parse(text string, r *Record) bool {
	p.parsed = parsed{Cursor: jsonscan.NewCursor(text)}
	*r = Record{}
	for more := p.Open('{'); more; more = p.Next('}') {
		p.field(p.Key(), r)
	}
	r.Additional = JSON(p.additional.String())
	return p.Done()
}

func (p *parser) field(name string, r *Record) {
	switch name {
	case "kind":
		p.kind = p.text(name)
	case "apiVersion":
		p.apiVersion = p.text(name)
	case "level":
		r.Level = p.text(name)
	case "auditID":
		r.AuditID = p.text(name)
	case "stage":
		r.Stage = p.text(name)
	case "requestURI":
		r.RequestURI = p.text(name)
	case "verb":
		r.Verb = p.text(name)
	case "userAgent":
		r.UserAgent = p.text(name)
	case "sourceIPs":
		r.SourceIPs = p.list(name)
	case "user":
		p.user(name, &r.User)
	case "impersonatedUser":
		r.HasImpersonated = p.user(name, &r.Impersonated)
	case "objectRef":
		r.HasObject = p.objectRef(&r.Object)
	case "responseStatus":
		p.responseStatus(r)
	case "requestObject":
		r.RequestObject = p.body()
	case "responseObject":
		r.ResponseObject = p.body()
	case "annotations":
		r.Annotations = p.annotationMap()
	case "requestReceivedTimestamp":
		p.received = p.text(name)
	case "stageTimestamp":
		p.finished = p.text(name)
	case "timestamp":
		p.legacy = jsonscan.Text(p.Skip())
	case "authenticationMetadata":
		if r.AuthenticationMetadata = JSON(p.Skip()); r.AuthenticationMetadata == "null" {
			r.AuthenticationMetadata = ""
		}
	case "metadata":
		p.repaired = jsonscan.Get(p.Skip(), "repaired")
	case "cluster":
		p.Skip()
	case jsonscan.DroppedField:
		p.Skip()
		p.dropped = droppedForSize
	default:
		p.unknownField(name)
	}
}

func (p *parser) unknownField(name string) {
	start := p.Pos()
	p.inspect(name)
	value := p.Since(start)
	if name != "additionalFields" || !strings.HasPrefix(value, "{") && value != "null" {
		p.additional.Add(name, value)
		return
	}
	for name, value := range jsonscan.Members(value) {
		p.additional.Add(name, value)
	}
}

// expect reports whether the next value starts with first. It skips any other, and notes an error
// unless that is null.
func (p *parser) expect(first byte, field, want string) bool {
	if p.Peek() == first {
		return true
	}
	if p.Skip() != "null" && p.err == nil {
		p.err = fmt.Errorf("the field %s has the wrong type: it must be %s", field, want)
	}
	return false
}

func (p *parser) text(field string) string {
	if p.Peek() == '"' || p.expect('"', field, "a string") {
		return p.Text()
	}
	return ""
}

func (p *parser) list(field string) []string {
	const want, usual = "a list of strings", 5
	if !p.expect('[', field, want) || !p.Open('[') {
		return nil
	}
	if p.lists == nil {
		p.lists = make([]string, 0, usual)
	}
	start := len(p.lists)
	for more := true; more; more = p.Next(']') {
		text := ""
		if p.expect('"', field, want) {
			text = p.Text()
		}
		// A longer list is over the size limit by its string headers alone.
		if len(p.lists) <= jsonscan.MaxEventBytes/16 {
			p.lists = append(p.lists, text)
		}
	}
	return p.lists[start:len(p.lists):len(p.lists)]
}

func (p *parser) user(field string, u *User) bool {
	*u = User{}
	if !p.expect('{', field, "an object") {
		return false
	}
	for more := p.Open('{'); more; more = p.Next('}') {
		switch p.Key() {
		case "username":
			u.Name = p.text("username of a user")
		case "uid":
			u.UID = p.text("uid of a user")
		case "groups":
			u.Groups = p.list("groups of a user")
		case "extra":
			u.Extra = p.extraMap()
		default:
			p.Skip()
		}
	}
	return true
}

func (p *parser) objectRef(o *ObjectRef) bool {
	*o = ObjectRef{}
	if !p.expect('{', "objectRef", "an object") {
		return false
	}
	for more := p.Open('{'); more; more = p.Next('}') {
		switch p.Key() {
		case "resource":
			o.Resource = p.text("objectRef.resource")
		case "namespace":
			o.Namespace = p.text("objectRef.namespace")
		case "name":
			o.Name = p.text("objectRef.name")
		case "uid":
			o.UID = p.text("objectRef.uid")
		case "apiGroup":
			o.APIGroup = p.text("objectRef.apiGroup")
		case "apiVersion":
			o.APIVersion = p.text("objectRef.apiVersion")
		case "resourceVersion":
			o.ResourceVersion = p.text("objectRef.resourceVersion")
		case "subresource":
			o.Subresource = p.text("objectRef.subresource")
		default:
			p.Skip()
		}
	}
	return true
}

// check says why what was parsed is no usable event, and else sets its times.
func (p *parser) check(r *Record) error {
	switch p.kind {
	case "", "Event", "KubernetesAudit", "NamespaceAudit":
	case "AdmissionReview":
		return errors.New("not an audit event: this is an AdmissionReview, which is meant for an admission webhook")
	default:
		return errors.New("not an audit event: its kind is not Event")
	}
	if p.apiVersion != "" && !strings.HasPrefix(p.apiVersion, "audit.k8s.io/") && !strings.HasPrefix(p.apiVersion, ownPrefix) {
		return errors.New("not an audit event: its apiVersion is not of the group audit.k8s.io")
	}
	if r.AuditID == "" && r.Verb == "" && r.RequestURI == "" {
		return cmp.Or(p.err, errors.New("not an audit event: it has no auditID, verb or requestURI"))
	}
	if p.err != nil {
		return p.err
	}
	return p.setTimes(r)
}
