package record

import (
	"crypto/sha256"
	"encoding/binary"
	"strings"
)

// IDs are a stored format, "record names 2": whatever changes the results of this file makes every
// event that is sent again a second record.

// UsualKey returns the key that the record has unless names 1 gave it another, or a different event
// had taken this one. It is the same whatever is masked, and tells nothing of a masked value.
func (r *Record) UsualKey() Key {
	var buffer [1024]byte
	sum := sha256.Sum256(r.appendFrame(buffer[:0]))
	return Key{Time: r.Time, ID: binary.BigEndian.Uint64(sum[:])}
}

// HasCoarseTimes reports whether a client could give another request the same usual key. It chooses its
// audit ID, but cannot make two requests both start and end in the same microsecond. It can hit the same
// millisecond, or the same microsecond if the log has only one time.
func (r *Record) HasCoarseTimes() bool {
	return r.Time%1000 == 0 && r.StageTime%1000 == 0 || r.StageTime == 0
}

// appendFrame appends the part of the event that no rule may ever mask.
func (r *Record) appendFrame(b []byte) []byte {
	for _, n := range [...]int64{r.Time, r.StageTime, int64(r.Code)} {
		b = binary.LittleEndian.AppendUint64(b, uint64(n))
	}
	// A copy that has lost its bodies must not stand for one that has them.
	b = append(b, byte(min(len(r.RequestObject), 1)), byte(min(len(r.ResponseObject), 1)))
	o := &r.Object
	name := o.Name
	if strings.HasSuffix(o.Resource, "tokens") {
		name = ""
	}
	b = appendList(b, r.Cluster, r.Level, r.AuditID, r.Stage, openPath(r.RequestURI), r.Verb, r.UserAgent, r.Result,
		r.User.Name, r.User.UID, r.Impersonated.Name, r.Impersonated.UID,
		o.APIGroup, o.APIVersion, o.Resource, o.Subresource, o.Namespace, name, o.UID, o.ResourceVersion)
	return appendList(appendList(appendList(b, r.SourceIPs...), r.User.Groups...), r.Impersonated.Groups...)
}

// openPath returns a URI up to the first place where a secret can follow.
func openPath(uri string) string {
	for i := range len(uri) {
		if c := uri[i]; c == '?' || c == '#' || c == '/' &&
			(strings.HasSuffix(uri[:i], "tokens") || strings.HasSuffix(uri[:i], "/proxy") || strings.HasSuffix(uri[:i], "/webhooks")) {
			return uri[:i+1]
		}
	}
	return uri
}

func appendList(b []byte, list ...string) []byte {
	b = binary.AppendUvarint(b, uint64(len(list)))
	for _, s := range list {
		b = append(binary.AppendUvarint(b, uint64(len(s))), s...)
	}
	return b
}
