// Package bucket is where an archive is kept: a folder, or a prefix in an S3 bucket. Files are created and never changed.
package bucket

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"path/filepath"
)

var (
	// ErrRefused marks a failure that waiting will not end, such as wrong credentials.
	ErrRefused = errors.New("the archive refuses")
	// ErrTooLarge means that a file is larger than its reader expects.
	ErrTooLarge = errors.New("the file is too large")
)

// Bucket is safe for concurrent use. Names have slashes between their parts.
type Bucket interface {
	fmt.Stringer
	// Prepare makes the place for a new archive.
	Prepare() error
	// Create returns nil once the file is durable, and fs.ErrExist if there is one of that name.
	Create(ctx context.Context, name string, data []byte) error
	// Get returns fs.ErrNotExist if there is no such file.
	Get(ctx context.Context, name string, mostBytes int64) ([]byte, error)
	// List gives the names in a folder, such as "seals/" or "", and below it. They are in order, and all later than after.
	List(ctx context.Context, folder, after string, each func(name string) error) error
	Remove(ctx context.Context, name string) error
}

// Open reads the URL of an archive. It touches nothing.
func Open(address string) (Bucket, error) {
	u, err := url.Parse(address)
	switch {
	case err != nil:
		return nil, fmt.Errorf("it is not a URL: %w", errors.Unwrap(err))
	case u.User != nil:
		return nil, errors.New("credentials go in the variables AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, not in the URL")
	case u.Scheme == "s3":
		return openS3(u)
	case u.Scheme != "file":
		return nil, fmt.Errorf("%q is neither file:///folder nor s3://bucket/prefix", address)
	case u.Host != "" && u.Host != "localhost", u.RawQuery != "", u.Fragment != "", u.Path+u.Opaque == "":
		return nil, fmt.Errorf("%q is no folder: write file:///absolute/path, with three slashes, or file:relative/path", address)
	}
	root, err := filepath.Abs(filepath.FromSlash(u.Path + u.Opaque))
	return &folder{root: root}, err
}
