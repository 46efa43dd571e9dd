package record

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"maps"
	"slices"
	"strings"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/jsonscan"
	"kubeaudits.io/kube-audits/pkg/redact"
)

const ownPrefix = auditsv1.GroupName + "/"

// annotationFingerprint is on a masked record with coarse times. It tells apart twins that differ only in
// what is masked. Its value is KEY-SUM: a hash of the unmasked event under the store's secret, after a
// mark of that secret. It is a stored format, as IDs are.
const annotationFingerprint = ownPrefix + "fingerprint"

// content compares the event of a record with those of its twins. It works out what it needs only once.
type content struct {
	decoder *Decoder
	record  *Record
	// oldName is set if the record was named by names 1.
	oldName bool

	printed     bool
	key, sum    string
	whenMasked  any
	wasRedacted bool
}

func (d *Decoder) contentOf(r *Record, usual Key) *content {
	return &content{decoder: d, record: r, oldName: r.Family() != usual.Family()}
}

func (c *content) sameEvent(other *content) bool {
	if c.oldName && other.oldName {
		return c.record.Key == other.record.Key
	}
	if !c.printed && c.record.parts() == other.record.parts() {
		return true
	}
	c.print()
	other.print()
	if c.key != "" && c.key == other.key {
		return c.sum == other.sum
	}
	// One was masked by an earlier release or for another store, under rules that are not known here.
	// Its masks may stand for anything, except where the two are known to be twins.
	lenient := c.record.annotation(annotationTwin) == other.record.annotation(annotationTwin)
	return matches(c.masked(), other.masked(), lenient && c.wasRedacted, lenient && other.wasRedacted)
}

func (c *content) print() {
	if c.printed {
		return
	}
	c.printed, c.wasRedacted = true, c.record.isRedacted()
	fingerprint := c.record.annotation(annotationFingerprint)
	if !c.wasRedacted {
		fingerprint = c.decoder.fingerprint(c.record)
	}
	c.key, c.sum, _ = strings.Cut(fingerprint, "-")
}

// masked returns the tree of the record under today's rules, even if redaction is off.
func (c *content) masked() any {
	if c.whenMasked == nil {
		r := *c.record
		r.setContent(c.decoder.rules.Apply(r.target(), r.content(), true))
		c.whenMasked = r.tree()
	}
	return c.whenMasked
}

// fingerprint returns "" while the store's secret is not known.
func (d *Decoder) fingerprint(r *Record) string {
	secret, ok := d.secret()
	if !ok {
		return ""
	}
	canonical, _ := json.Marshal(r.tree()) // It came from JSON.
	mac := hmac.New(sha256.New, secret[:])
	mark := mac.Sum(nil)
	mac.Write(canonical)
	return hex.EncodeToString(mark[:4]) + "-" + hex.EncodeToString(mac.Sum(nil)[:16])
}

func (r *Record) isRedacted() bool {
	return r.annotation(auditsv1.AnnotationRedacted) != ""
}

func (r *Record) annotation(key string) string {
	return jsonscan.Text(jsonscan.Get(string(r.Annotations), key))
}

// parts returns all that tree reads, as it is spelled.
func (r *Record) parts() [9]string {
	return [...]string{string(r.appendFrame(nil)), r.RequestURI, r.Object.Name, string(r.RequestObject), string(r.ResponseObject),
		string(r.Status), string(r.Annotations), string(r.User.Extra), string(r.Impersonated.Extra)}
}

// tree returns what all copies of an event have in common, whatever their key order, escapes and spelling
// of numbers. Collectors add fields of their own, so Additional is no part of it.
func (r *Record) tree() any {
	decode := func(text JSON) (value any) {
		_ = json.Unmarshal([]byte(text), &value) // An absent field is nil.
		return value
	}
	annotations, _ := decode(r.Annotations).(map[string]any)
	maps.DeleteFunc(annotations, func(key string, _ any) bool { return strings.HasPrefix(key, ownPrefix) })
	frame := sha256.Sum256(r.appendFrame(nil))
	return []any{hex.EncodeToString(frame[:]), r.RequestURI, r.Object.Name, decode(r.RequestObject), decode(r.ResponseObject),
		pruned(decode(r.Status)), pruned(annotations), pruned(decode(r.User.Extra)), pruned(decode(r.Impersonated.Extra))}
}

// pruned removes empty values, which come and go as an event passes through the API's types.
func pruned(value any) any {
	switch v := value.(type) {
	case map[string]any:
		for key := range v {
			if v[key] = pruned(v[key]); v[key] == nil {
				delete(v, key)
			}
		}
		if len(v) == 0 {
			return nil
		}
	case []any:
		for i := range v {
			v[i] = pruned(v[i])
		}
		if len(v) == 0 {
			return nil
		}
	default:
		if v == "" || v == 0.0 {
			return nil
		}
	}
	return value
}

// matches compares two trees. In one that is wild, a string that holds a mask equals anything.
func matches(a, b any, aWild, bWild bool) bool {
	if aWild && holdsMask(a) || bWild && holdsMask(b) {
		return true
	}
	equal := func(a, b any) bool { return matches(a, b, aWild, bWild) }
	switch a := a.(type) {
	case map[string]any:
		b, ok := b.(map[string]any)
		return ok && maps.EqualFunc(a, b, equal)
	case []any:
		b, ok := b.([]any)
		return ok && slices.EqualFunc(a, b, equal)
	}
	return a == b
}

func holdsMask(value any) bool {
	text, _ := value.(string)
	return strings.Contains(text, redact.Mask)
}
