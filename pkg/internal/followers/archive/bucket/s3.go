package bucket

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
	"github.com/minio/minio-go/v7/pkg/s3utils"
)

const (
	requestTimeout     = 2 * time.Minute
	credentialsTimeout = 10 * time.Second
	attempts           = 3
)

type s3 struct {
	client                   *minio.Client
	endpoint, bucket, prefix string
}

func openS3(u *url.URL) (Bucket, error) {
	if err := s3utils.CheckValidBucketName(u.Host); err != nil {
		return nil, fmt.Errorf("%q is no name of a bucket, as in s3://bucket/prefix: %w", u.Host, err)
	}
	parameters, err := url.ParseQuery(u.RawQuery)
	if err != nil {
		return nil, err
	}
	for name := range parameters {
		if name != "endpoint" && name != "region" {
			return nil, fmt.Errorf("unknown parameter %q; there are endpoint and region", name)
		}
	}
	region := cmp.Or(parameters.Get("region"), os.Getenv("AWS_REGION"), os.Getenv("AWS_DEFAULT_REGION"))
	b := &s3{bucket: u.Host, endpoint: cmp.Or(parameters.Get("endpoint"), os.Getenv("AWS_ENDPOINT_URL_S3"), os.Getenv("AWS_ENDPOINT_URL"))}
	if b.prefix = strings.Trim(u.Path, "/"); b.prefix != "" {
		b.prefix += "/"
	}
	endpoint, err := url.Parse(cmp.Or(b.endpoint, "https://s3.amazonaws.com"))
	if err != nil || endpoint.Scheme != "http" && endpoint.Scheme != "https" || endpoint.Host == "" || endpoint.User != nil || strings.Trim(endpoint.Path, "/") != "" {
		return nil, fmt.Errorf("the endpoint %q is not of the form https://host:port", b.endpoint)
	}
	if b.endpoint != "" {
		region = cmp.Or(region, "us-east-1")
	}
	b.client, err = minio.New(endpoint.Host, &minio.Options{
		Secure: endpoint.Scheme == "https", Region: region, MaxRetries: attempts,
		Creds: credentials.NewChainCredentials(providers()),
	})
	return b, err
}

// providers are AWS's usual sources of credentials. The last is a pod's or a machine's identity.
func providers() []credentials.Provider {
	all := []credentials.Provider{&credentials.EnvAWS{}, &credentials.FileAWSCredentials{}}
	if strings.EqualFold(os.Getenv("AWS_EC2_METADATA_DISABLED"), "true") &&
		os.Getenv("AWS_WEB_IDENTITY_TOKEN_FILE")+os.Getenv("AWS_CONTAINER_CREDENTIALS_FULL_URI")+os.Getenv("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI") == "" {
		return all
	}
	return append(all, &credentials.IAM{Client: &http.Client{Timeout: credentialsTimeout}})
}

func (b *s3) String() string { return strings.TrimSuffix("s3://"+b.bucket+"/"+b.prefix, "/") }

func (b *s3) Prepare() error { return nil }

func (b *s3) Create(ctx context.Context, name string, data []byte) error {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	// A bucket with object lock asks for the checksum.
	options := minio.PutObjectOptions{SendContentMd5: true, DisableMultipart: true}
	options.SetMatchETagExcept("*")
	_, err := b.client.PutObject(ctx, b.bucket, b.prefix+name, bytes.NewReader(data), int64(len(data)), options)
	return explain(err)
}

func (b *s3) Get(ctx context.Context, name string, mostBytes int64) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	content, info, _, err := minio.Core{Client: b.client}.GetObject(ctx, b.bucket, b.prefix+name, minio.GetObjectOptions{})
	if err != nil {
		return nil, explain(err)
	}
	defer content.Close()
	return readAll(content, info.Size, mostBytes)
}

func (b *s3) List(ctx context.Context, folder, after string, each func(string) error) error {
	options := minio.ListObjectsOptions{Prefix: b.prefix + folder, Recursive: true}
	if after != "" {
		options.StartAfter = b.prefix + after
	}
	for object := range b.client.ListObjectsIter(ctx, b.bucket, options) {
		if object.Err != nil {
			return explain(object.Err)
		}
		// Consoles make empty objects that stand for folders.
		if name := strings.TrimPrefix(object.Key, b.prefix); name != "" && (object.Size > 0 || !strings.HasSuffix(name, "/")) {
			if err := each(name); err != nil {
				return err
			}
		}
	}
	return ctx.Err()
}

func (b *s3) Remove(ctx context.Context, name string) error {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	return explain(b.client.RemoveObject(ctx, b.bucket, b.prefix+name, minio.RemoveObjectOptions{}))
}

func explain(err error) error {
	switch response := minio.ToErrorResponse(err); {
	case response.Code == minio.NoSuchKey:
		return fs.ErrNotExist
	case response.StatusCode == http.StatusPreconditionFailed:
		return fs.ErrExist
	case response.Code == minio.NoSuchBucket, response.StatusCode == http.StatusForbidden, response.StatusCode == http.StatusUnauthorized,
		response.StatusCode == http.StatusNotImplemented:
		return fmt.Errorf("%w: %s: %w", ErrRefused, response.Code, err)
	}
	return err
}
