package redact

import (
	"slices"
	"strings"
)

// The names of credentials, in lower case and without '-' and '_'. A bare suffix "token" or "secret"
// would also catch references such as tlsSecret and cursors such as nextToken.
var (
	credentialNames = []string{
		"token", "idtoken", "idtokenhint", "authtoken", "oauthtoken", "authorizetoken", "subjecttoken", "actortoken",
		"clientsecret", "clientassertion", "codeverifier", "openshift.io/tokensecret.value",
	}
	credentialSuffixes = []string{
		"password", "passwd", "passphrase", "accesstoken", "refreshtoken", "bearertoken", "sessiontoken", "secretaccesskey",
	}
	// credentialParameters are credentials in a URL, and ordinary in a body.
	credentialParameters = []string{"code", "devicecode", "assertion", "apikey", "secret"}
)

// credentialEndings is indexed by ending. It spares nearly every field the full comparison.
var credentialEndings = func() (endings [1 << 12]bool) {
	for _, name := range slices.Concat(credentialNames, credentialSuffixes) {
		endings[ending(name)] = true
	}
	return endings
}()

// ending hashes the last five letters of a name, as many as the shortest credential has.
func ending(name string) uint32 {
	var letters uint32
	for i, n := len(name)-1, 0; i >= 0 && n < len("token"); i-- {
		if c := name[i]; c != '-' && c != '_' {
			letters, n = letters<<5|uint32(c&31), n+1
		}
	}
	return letters * 0x9e3779b1 >> 20
}

// isCredential reports whether a field of this name holds a token or password.
func isCredential(name string) bool {
	return credentialEndings[ending(name)] && matchesCredential(name)
}

func matchesCredential(name string) bool {
	matches := func(want string, whole bool) bool {
		rest, ok := cutFoldedSuffix(name, want)
		return ok && (!whole || rest == "")
	}
	return slices.ContainsFunc(credentialNames, func(want string) bool { return matches(want, true) }) ||
		slices.ContainsFunc(credentialSuffixes, func(want string) bool { return matches(want, false) })
}

func isCredentialParameter(name string) bool {
	return isCredential(name) || slices.ContainsFunc(credentialParameters, func(want string) bool {
		rest, ok := cutFoldedSuffix(name, want)
		return ok && rest == ""
	})
}

// cutFoldedSuffix is strings.CutSuffix, blind to letter case, '-' and '_' in name.
func cutFoldedSuffix(name, suffix string) (string, bool) {
	i := len(name) - 1
	for k := len(suffix) - 1; k >= 0; i, k = i-1, k-1 {
		for i >= 0 && (name[i] == '-' || name[i] == '_') {
			i--
		}
		if i < 0 || name[i]|0x20 != suffix[k] {
			return "", false
		}
	}
	return strings.TrimRight(name[:i+1], "-_"), true
}

func isSecretKind(kind string) bool {
	return strings.EqualFold(kind, "Secret") || strings.EqualFold(kind, "SecretList")
}
