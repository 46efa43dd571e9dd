package formats

import (
	"regexp"
	"strings"
)

// maxKey is more than the length of any key of a label or an annotation.
const maxKey = 512

var (
	// knownKeys are the annotations and extras that can be recognised when all their punctuation is replaced.
	knownKeys = byLetters(
		"authorization.k8s.io/decision", "authorization.k8s.io/reason", "authentication.k8s.io/legacy-token", "authentication.k8s.io/stale-token",
		"audit.k8s.io/truncated", "k8s.io/deprecated", "k8s.io/removed-release", "pod-security.kubernetes.io/enforce-policy",
		"pod-security.kubernetes.io/audit-violations", "pod-security.kubernetes.io/exempt", "command.gke.io/command", "command.gke.io/dryRun",
		"authentication.kubernetes.io/credential-id", "authentication.kubernetes.io/issued-credential-id",
		"authentication.kubernetes.io/pod-name", "authentication.kubernetes.io/pod-uid",
		"authentication.kubernetes.io/node-name", "authentication.kubernetes.io/node-uid",
	)
	// kubernetesKey is any other key in one of Kubernetes' domains.
	kubernetesKey = regexp.MustCompile(`^((?:[a-z0-9-]+[_.])*(?:k8s|kubernetes)[_.]io)[_.](.+)$`)
)

func byLetters(keys ...string) map[string]string {
	known := map[string]string{}
	for _, key := range keys {
		known[letters(key)] = key
	}
	return known
}

// letters returns the letters and digits of a name, in lower case.
func letters(name string) string {
	return strings.Map(func(c rune) rune {
		if c > 0x7f || !isAlphanumeric(byte(c)) {
			return -1
		}
		return rune(lower(byte(c)))
	}, name)
}

func isAlphanumeric(c byte) bool { return lower(c)-'a' < 26 || c-'0' < 10 }

// lostItsDots reports whether a key has an underscore where Kubernetes allows none: before its slash, if it has one.
func lostItsDots(key string) bool {
	underscore := strings.IndexByte(key, '_')
	return underscore >= 0 && strings.IndexByte(key[:underscore], '/') < 0
}

// withDots undoes the underscores that Fluent Bit, Elastic Agent and others put in place of a domain's dots.
func withDots(key string) string {
	if domain, rest, ok := strings.Cut(key, "/"); ok {
		return strings.ReplaceAll(domain, "_", ".") + "/" + rest
	}
	return key
}

// restoredKey returns the key of an annotation or of a user's extra as kube-apiserver spells it.
func (m *mending) restoredKey(key string) string {
	if m.exact || !lostItsDots(key) && strings.Contains(key, "/") && key != strings.ToUpper(key) {
		return key
	}
	if known, ok := knownKeys[letters(key)]; ok {
		return known
	}
	if match := kubernetesKey.FindStringSubmatch(key); match != nil && !strings.Contains(key, "/") {
		key = match[1] + "/" + match[2]
	}
	return withDots(key)
}

// annotations restores an object of strings.
func annotations(p *part) (string, error) {
	f, err := p.members()
	var restored fields
	for _, annotation := range leaves(f, "", 0) {
		if annotation.value != "null" {
			restored = append(restored, field{p.restoredKey(annotation.name), asText(only(annotation.value))})
		}
	}
	return restored.String(), err
}

// leaves joins the keys that a store split at their dots, as Elasticsearch does.
func leaves(f fields, prefix string, depth int) (joined fields) {
	const mostDots = 16
	for _, inner := range f {
		if inner.value[0] == '{' && depth < mostDots && len(prefix) < maxKey {
			joined = append(joined, leaves(fieldsOf(inner.value), prefix+inner.name+".", depth+1)...)
		} else {
			joined = append(joined, field{prefix + inner.name, inner.value})
		}
	}
	return joined
}
