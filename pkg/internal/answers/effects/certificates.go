package effects

import (
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"strings"
)

// Requester returns the identity that a CertificateSigningRequest asks for.
func Requester(request Object) string {
	text, _ := base64.StdEncoding.DecodeString(field[string](request, "spec", "request")) // A masked one gives no block.
	if block, _ := pem.Decode(text); block != nil {
		if parsed, err := x509.ParseCertificateRequest(block.Bytes); err == nil {
			if groups := parsed.Subject.Organization; len(groups) > 0 {
				return parsed.Subject.CommonName + " in the group " + strings.Join(groups, " and ")
			}
			return parsed.Subject.CommonName
		}
	}
	return "a user whom the log does not show"
}
