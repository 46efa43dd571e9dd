package redact

// Parts of the regular expressions below.
const (
	// argument is one word of a shell.
	argument = `("[^"]*"|'[^']*'|[^\s"']+)`
	// bearerToken is anything but an ordinary word.
	bearerToken = `([\w-][a-z._-]*[A-Z0-9][\w.~+/=-]{4,})`
)

// builtIn is every built-in rule. To add one, add a row here, and a case to the tests of its kind.
// rule.go explains the kinds of row. A rule must not touch what pkg/record/identity.go hashes.
var builtIn = index(
	// The ends of the names of fields, variables, headers, flags and settings. The longest that fits counts.
	named(always, "password", "passwords", "passwd", "passphrase", "passwordhash", "pass", "pwd", "bindpw", "requirepass"),
	named(always, "token", "tokenvalue", "tokenhint", "pat", "jwt", "authorization", "clientassertion", "codeverifier"),
	named(always, "apikey", "apikeys", "accesskey", "accountkey", "appkey", "applicationkey", "authkey", "encryptionkey",
		"licensekey", "masterkey", "presharedkey", "sharedkey", "psk", "secretkeybase", "clientkeydata"),
	named(always, "apisecret", "appsecret", "clientsecret", "consumersecret", "cookiesecret", "jwtsecret", "sessionsecret",
		"sharedsecret", "signingsecret"),
	named(always, "dockerconfigjson", "dockercfg", "openshift.io/token-secret.value"),
	named(unlessFieldNamesObject, "secret", "secretkey", "privatekey", "signingkey", "credential", "credentials", "cookie"),
	named(unlessNamesObject, "auth", "sshkey", "tlskey", "certificatekey", "authsecret", "casecret", "certsecret", "certificatesecret", "configsecret",
		"credentialssecret", "existingsecret", "fromsecret", "passwordsecret", "pullsecret", "tlssecret", "tokensecret"),
	named(ifRandomVariable, "key"),
	named(never, "publickey", "pubkey", "nexttoken", "pagetoken", "continuetoken", "continuationtoken", "nopassword", "askpass",
		"initial-cluster-token", "checksum/secret", "apiserver.latency.k8s.io/authorization"),
	parameters("code", "devicecode", "assertion", "secret", "sig", "signature", "xamzsignature", "xgoogsignature"),

	// Values that say where a credential is, whatever their name.
	references("$(", "${", "{{", "<path:", "vault:", "ref+", "op://", "file:", "arn:aws:"),

	// Credentials in any text.
	formatWith("PRIVATE KEY", `-----BEGIN [A-Z0-9 ]*PRIVATE KEY[A-Z ]*-----\s*((?s).*?)\s*(?:-----END|\z)`),
	format(`AGE-SECRET-KEY-1[A-Z0-9]{20,}`),
	format(`eyJ[\w-]{8,}\.[\w-]{2,}(?:\.[\w-]*)+`), // JWT
	format(`Bearer `+bearerToken), format(`bearer `+bearerToken),
	format(`Basic ([A-Za-z0-9][a-z]*[A-Z0-9][A-Za-z0-9+/]{6,}=*)`),
	formatWith("@", `://[^\s/:"\[]*:([^\s/"]+|\d*[^\s/"\d][^\s"@]*)@`), // The password in a URL
	formatWith("@", `://([A-Za-z0-9]{32,})@`),                          // A token in place of the user
	formatWith("@tcp(", `[\w.-]:([^\s"]+)@tcp\(`),                      // Go's MySQL driver
	format(`jdbc:oracle:\w+:[\w$#]+/([^\s@]+)@`),
	format(`--from-literal[= ]["']?[\w.-]+=`+argument), // kubectl create secret
	format(`mysql\w* (?:[^\s;|&]+ ){0,8}?-p`+argument),
	format(`sshpass -p ?`+argument), format(`redis-cli (?:[^\s;|&]+ ){0,8}?-a `+argument), format(`login (?:[^\s;|&]+ ){0,4}?-p `+argument),
	format(`PASSWORD '([^']+)'`), format(`IDENTIFIED BY '([^']+)'`), // SQL
	formatWith("curl ", ` (?:-u|--user)[ =]["']?[^\s:"']+:([^\s"']+)`),
	format(`AKIA[A-Z0-9]{16}`), format(`ASIA[A-Z0-9]{16}`), // AWS
	format(`AIza[\w-]{30,}`), format(`ya29\.[\w.-]{20,}`), format(`GOCSPX-[\w-]{20,}`), // Google
	format(`gh[pousr]_[A-Za-z0-9]{20,}`), format(`github_pat_\w{20,}`),
	format(`gl(?:pat|dt|rt|ptt)-[\w.-]{20,}`), format(`gl(?:sa|c)_[\w+/=]{30,}`), // GitLab, Grafana
	format(`xox[abeprs]-[\w-]{10,}`), format(`hooks\.slack\.com/(?:services|workflows|triggers)/([\w/]+)`),
	format(`sk_(?:live|test)_\w{16,}`), format(`rk_(?:live|test)_\w{16,}`), format(`whsec_\w{20,}`), // Stripe
	format(`sk-(?:(?:proj|ant|svcacct)-[\w-]{20,}|[A-Za-z0-9]{32,})`), format(`hf_[A-Za-z0-9]{30,}`), // OpenAI, Anthropic, Hugging Face
	format(`hv[sb]\.[\w-]{24,}`), // Vault
	format(`npm_[A-Za-z0-9]{30,}`), format(`pypi-Ag[\w-]{30,}`), format(`dckr_pat_[\w-]{20,}`),
	format(`SG\.[\w-]{16,}\.[\w-]{16,}`), format(`do[opr]_v1_[0-9a-f]{40,}`), // SendGrid, DigitalOcean
	format(`discord(?:app)?\.com/api/webhooks/\d+/([\w-]+)`), format(`telegram\.org/bot\d+:([\w-]+)`),
	format(`sha256~[\w-]{43}`),    // OpenShift
	format(`v3/import/(\w{20,})`), // Rancher's registration of a cluster

	// Fields of one resource, whose names do not give them away.
	fields("routes", "Route", "spec.tls.key"), // OpenShift
	fields("oauthclients", "OAuthClient", "secret", "additionalSecrets"),
	fields("buildconfigs", "BuildConfig", "spec.triggers.*.secret"),
	fields("oauth2clients", "OAuth2Client", "secret"), // Dex
	fields("signingkeies", "SigningKey", "signingKey"),
	fields("internalsecrets", "InternalSecret", "data", "stringData"), // Gardener
	namedByToken("oauthaccesstokens", "OAuthAccessToken"),             // OpenShift
	namedByToken("useroauthaccesstokens", "UserOAuthAccessToken"),
	namedByToken("oauthauthorizetokens", "OAuthAuthorizeToken"),

	// The annotations of a Secret that are kept. Tools put copies and hashes of its data into others.
	harmless("kubernetes.io/", "service-account.name", "service-account.uid"),
	harmless("meta.helm.sh/", "release-name", "release-namespace"),
	harmless("helm.sh/", "hook", "hook-weight", "hook-delete-policy", "resource-policy"),
	harmless("cert-manager.io/", "alt-names", "certificate-name", "common-name", "ip-sans", "uri-sans", "issuer-group",
		"issuer-kind", "issuer-name", "allow-direct-injection"),
	harmless("argocd.argoproj.io/", "tracking-id", "sync-wave", "sync-options", "compare-options", "hook", "hook-delete-policy"),
	harmless("kustomize.toolkit.fluxcd.io/", "prune", "reconcile", "ssa"),
	harmless("sealedsecrets.bitnami.com/", "managed", "cluster-wide", "namespace-wide"),
	harmless("objectset.rio.cattle.io/", "id", "owner-gvk", "owner-name", "owner-namespace"),
	harmless("reflector.v1.k8s.emberstack.com/", "reflects", "reflection-allowed", "reflection-allowed-namespaces",
		"reflection-auto-enabled", "reflection-auto-namespaces"),
	harmless("replicator.v1.mittwald.de/", "replicate-from", "replicate-to", "replication-allowed", "replication-allowed-namespaces"),
	harmless("openshift.io/", "token-secret.name", "owning-component"),
	harmless("auth.openshift.io/", "certificate-hostnames", "certificate-issuer", "certificate-not-after", "certificate-not-before"),
	harmless("service.beta.openshift.io/", "expiry", "originating-service-name", "originating-service-uid"),
)
