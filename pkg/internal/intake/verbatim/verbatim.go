// Package verbatim writes a record as one line of JSON, exactly as it is stored, and reads it back. The line is an
// audit.k8s.io event with the record's name and cluster in front.
//
// Seals hold hashes of these lines, so their bytes are a stored format: the same record gives the same line for ever.
package verbatim

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"time"

	"kubeaudits.io/kube-audits/pkg/jsonscan"
	"kubeaudits.io/kube-audits/pkg/record"
)

const (
	beforeName    = `{"metadata":{"name":"`
	beforeCluster = `"},"cluster":"`
)

var (
	errNotALine = errors.New("it does not start with the name and the cluster of a record")
	// Only a path can be wrong.
	decoder, _ = record.NewDecoder(record.Redaction{Disabled: true})
)

// Append adds the line of a record, without a line break.
func Append(out []byte, r *record.Record) []byte {
	o := object(append(append(append(out, beforeName...), r.Name()...), `"},`...))
	o = append(jsonscan.AppendString(append(o, `"cluster":`...), r.Cluster), `,"kind":"Event","apiVersion":"audit.k8s.io/v1",`...)
	o = o.text("level", r.Level).text("auditID", r.AuditID).text("stage", r.Stage).text("requestURI", r.RequestURI).text("verb", r.Verb).user("user", &r.User)
	if r.HasImpersonated {
		o = o.user("impersonatedUser", &r.Impersonated)
	}
	o = o.list("sourceIPs", r.SourceIPs).text("userAgent", r.UserAgent)
	if ref := &r.Object; r.HasObject {
		o = append(o.key("objectRef"), '{').text("resource", ref.Resource).text("namespace", ref.Namespace).text("name", ref.Name).text("uid", ref.UID).
			text("apiGroup", ref.APIGroup).text("apiVersion", ref.APIVersion).text("resourceVersion", ref.ResourceVersion).text("subresource", ref.Subresource)
		o = append(o.end('}'), ',')
	}
	o = o.raw("responseStatus", r.Status).raw("requestObject", r.RequestObject).raw("responseObject", r.ResponseObject).time("requestReceivedTimestamp", r.Time)
	if r.StageTime != 0 {
		o = o.time("stageTimestamp", r.StageTime)
	}
	return o.raw("annotations", r.Annotations).raw("authenticationMetadata", r.AuthenticationMetadata).raw("additionalFields", r.Additional).end('}')
}

// object is JSON that is being written. Each member ends in a comma, and empty ones are left out.
type object []byte

func (o object) key(name string) object { return append(append(append(o, '"'), name...), '"', ':') }

func (o object) end(bracket byte) object { return append(bytes.TrimSuffix(o, []byte{','}), bracket) }

func (o object) text(name, value string) object {
	if value == "" {
		return o
	}
	return append(jsonscan.AppendString(o.key(name), value), ',')
}

func (o object) raw(name string, value record.JSON) object {
	if value == "" {
		return o
	}
	return append(append(o.key(name), value...), ',')
}

func (o object) list(name string, values []string) object {
	if len(values) == 0 {
		return o
	}
	o = append(o.key(name), '[')
	for _, value := range values {
		o = append(jsonscan.AppendString(o, value), ',')
	}
	return append(o.end(']'), ',')
}

func (o object) user(name string, u *record.User) object {
	return append(append(o.key(name), '{').text("username", u.Name).text("uid", u.UID).list("groups", u.Groups).raw("extra", u.Extra).end('}'), ',')
}

func (o object) time(name string, micros int64) object {
	const layout = `"2006-01-02T15:04:05.000000Z",`
	return time.UnixMicro(micros).UTC().AppendFormat(o.key(name), layout)
}

// Head reads no more of a line than its key and its cluster.
func Head(line []byte) (key record.Key, cluster string, _ error) {
	const longest = 256
	rest, hasName := bytes.CutPrefix(line[:min(len(line), longest)], []byte(beforeName))
	name, rest, hasCluster := bytes.Cut(rest, []byte(beforeCluster))
	clusterName, _, _ := bytes.Cut(rest, []byte{'"'})
	key, isName := record.ParseName(string(name))
	if !hasName || !hasCluster || !isName {
		return key, "", errNotALine
	}
	return key, string(clusterName), nil
}

// Parse reads a line into r. It masks nothing.
func Parse(line []byte, r *record.Record) error {
	key, cluster, err := Head(line)
	if err == nil {
		err = decoder.Decode(cluster, line, r)
	}
	if err == nil && r.Time != key.Time {
		return errors.New("the record's name is of another time than its event")
	}
	r.Key = key
	return err
}

// Sum stands for a line where an archive is compared with a server.
type Sum [16]byte

// SumOf returns that of a line.
func SumOf(line []byte) Sum {
	whole := sha256.Sum256(line)
	return Sum(whole[:len(Sum{})])
}
