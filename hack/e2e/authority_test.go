//go:build e2e

package e2e

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"net"
	"testing"
	"time"

	certutil "k8s.io/client-go/util/cert"
	"k8s.io/client-go/util/keyutil"
)

// authority is a certificate authority of the host cluster.
type authority struct {
	keyPair
	certificate *x509.Certificate
	key         *ecdsa.PrivateKey
}

// keyPair is the paths of a certificate and its key.
type keyPair struct {
	certFile, keyFile string
}

func newAuthority(t testing.TB, name string) *authority {
	key := newKey(t)
	certificate, err := certutil.NewSelfSignedCACert(certutil.Config{CommonName: name}, key)
	must(t, err)
	return &authority{keyPair: writeKeyPair(t, certificate, key), certificate: certificate, key: key}
}

// issue returns a certificate that is good for a client, and for a server on loopback.
func (a *authority) issue(t testing.TB, name string, groups ...string) keyPair {
	key := newKey(t)
	der, err := x509.CreateCertificate(rand.Reader, &x509.Certificate{
		Subject:     pkix.Name{CommonName: name, Organization: groups},
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore:   time.Now().Add(-time.Minute),
		NotAfter:    time.Now().Add(24 * time.Hour),
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth, x509.ExtKeyUsageServerAuth},
	}, a.certificate, key.Public(), a.key)
	must(t, err)
	certificate, err := x509.ParseCertificate(der)
	must(t, err)
	return writeKeyPair(t, certificate, key)
}

func newKey(t testing.TB) *ecdsa.PrivateKey {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	return key
}

func writeKeyPair(t testing.TB, certificate *x509.Certificate, key *ecdsa.PrivateKey) keyPair {
	certPEM, err := certutil.EncodeCertificates(certificate)
	must(t, err)
	keyPEM, err := keyutil.MarshalPrivateKeyToPEM(key)
	must(t, err)
	stem := cluster.path("pki", rand.Text())
	return keyPair{certFile: writeFile(t, stem+".crt", string(certPEM)), keyFile: writeFile(t, stem+".key", string(keyPEM))}
}
