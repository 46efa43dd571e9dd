package registry

import (
	"context"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"maps"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metainternalversion "k8s.io/apimachinery/pkg/apis/meta/internalversion"
	"k8s.io/apiserver/pkg/endpoints/request"

	"kubeaudits.io/kube-audits/pkg/query"
	"kubeaudits.io/kube-audits/pkg/record"
)

const tokenVersion = 1

// cursor is a place in a list, and the content of a continue token. It carries no authority: what is
// selected comes anew from each request, so a made-up token only moves within what its sender may list.
type cursor struct {
	// Version is the resourceVersion of the list, which holds what had arrived by then.
	Version int64
	// Now pins the ages in the selectors.
	Now int64
	// Last is the key of the last record so far.
	Last record.Key
	// Left is how many more records the list may hold.
	Left int64
	// Fingerprint tells a token that is sent with another list.
	Fingerprint uint32
}

// token is a version byte, the cursor, and a checksum that keeps a mangled one from skipping records.
func (c *cursor) token() string {
	data, _ := binary.Append([]byte{tokenVersion}, binary.BigEndian, c) // The cursor has a fixed size.
	return base64.RawURLEncoding.EncodeToString(binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(data)))
}

func parseCursor(token string, fingerprint uint32) (*cursor, error) {
	invalid := apierrors.NewBadRequest("the continue token is not valid; send metadata.continue of the previous page unchanged")
	data, err := base64.RawURLEncoding.DecodeString(token)
	end := len(data) - crc32.Size
	if err != nil || end < 1 || crc32.ChecksumIEEE(data[:end]) != binary.BigEndian.Uint32(data[end:]) {
		return nil, invalid
	}
	if data[0] != tokenVersion {
		return nil, apierrors.NewResourceExpired("the continue token is from another version of the server; list again")
	}
	var c cursor
	if _, err := binary.Decode(data[1:end], binary.BigEndian, &c); err != nil || c.Left < 1 || c.Last.Time < 1 || c.Last.Time == query.Forever {
		return nil, invalid
	}
	if c.Fingerprint != fingerprint {
		return nil, apierrors.NewBadRequest("the continue token is from another list; send it with the same resource, namespace, selectors and parameters")
	}
	return &c, nil
}

// fingerprint covers all that decides which records a list has.
func (r *records[T]) fingerprint(ctx context.Context, options *metainternalversion.ListOptions) uint32 {
	filters := maps.Clone(parametersFrom(ctx))
	maps.DeleteFunc(filters, func(name string, _ []string) bool { return !query.IsFilter(name) })
	return crc32.ChecksumIEEE(fmt.Appendf(nil, "%s %q %q %q %s",
		r.plural, request.NamespaceValue(ctx), selectorText(options.FieldSelector), selectorText(options.LabelSelector), filters.Encode()))
}

func selectorText(selector fmt.Stringer) string {
	if selector == nil {
		return ""
	}
	return selector.String()
}
