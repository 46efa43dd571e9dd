package redact

// Parts of the regular expressions below.
const (
	// argument is one word of a shell.
	argument = `("[^"]*"|'[^']*'|[^\s"';|&]+)`
	// sqlText is a string of SQL, whose quotes a shell may have escaped.
	sqlText = `(?:[EN]?\\?'((?:[^\s';\\]|'')(?:[^'\n\\]|''|\\[^'])*)\\?'|\\?"([^\s";\\][^"\n\\]*)\\?")`
	// cryptHash follows the name of a password hash's method.
	cryptHash = `\$[\w./+=,$-]{16,}`
	// bearerToken is anything but an ordinary word.
	bearerToken = `([\w-][a-z._-]*[A-Z0-9][\w.~+/=-]{4,})`
)

// hookNames end the names of URLs whose path is the credential.
var hookNames = []string{"hookurl", "webhook", "slackapiurl", "slackurl", "apiurl", "pingurl", "heartbeaturl"}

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
	named(always, "fernetkey", "httpheadervalue", "htpasswd", "rootpw", "basicauth", "erlangcookie"),
	named(ifRandom, "key", "keys", "salt", "pepper", "hmac"),
	named(ifHookURL, hookNames...),
	holders("secureJsonData", "secureSettings", "secure_settings", "basic_auth_users"), // Grafana, Prometheus
	named(never, "publickey", "publickeys", "pubkey", "hostkey", "cachekey", "idempotencykey", "partitionkey", "kmskey", "sitekey", "nexttoken", "pagetoken", "continuetoken", "continuationtoken", "nopassword", "askpass",
		"initial-cluster-token", "checksum/secret", "apiserver.latency.k8s.io/authorization"),
	parameters("code", "devicecode", "assertion", "secret", "sig", "signature", "xamzsignature", "xgoogsignature"),

	// Values that say where a credential is, whatever their name.
	references("$(", "${", "{{", "<path:", "vault:", "ref+", "op://", "file:", "arn:aws:"),

	// Credentials in any text.
	formatAfter("PRIVATE KEY", `-----BEGIN [A-Z0-9 ]*PRIVATE KEY[A-Z ]*-----`, keyIn),
	format(`AGE-SECRET-KEY-1[A-Z0-9]{20,}`),
	format(`eyJ[\w-]{8,}\.[\w-]{2,}(?:\.[\w-]*)+`), // JWT
	keyword("bearer ", bearerToken), keyword("basic ", `([A-Za-z0-9][a-z]*[A-Z0-9][A-Za-z0-9+/]*[a-z0-9][A-Za-z0-9+/]{4,}=*)`),
	formatWith("@", `://[^\s/:"\[]*:([^\s/"]+|\d*[^\s/"\d][^\s"@]*)@`), // The password in a URL
	formatWith("@", `://([A-Za-z0-9]{32,})@`),                          // A token in place of the user
	formatWith("@tcp(", `[\w.-]:([^\s"]+)@tcp\(`),                      // Go's MySQL driver
	format(`jdbc:oracle:\w+:[\w$#]+/([^\s@]+)@`),
	format(`--from-literal[= ]["']?[\w.-]+=`+argument),                       // kubectl create secret
	keyword("password", `(?:\s+|\s*\(\s*|\s+(?i:for)\s+\S+\s*=\s*)`+sqlText), // SQL
	keyword("identified", `\s+(?i:(?:with|via)\s+\S+\s+)?(?i:by|as|using)\s+`+sqlText),
	keyword("identified", `\s+(?i:by)\s+(?:([A-Za-z]*[\d_#$][\w#$]*)|(\w+);)`),
	format(`\$apr1`+cryptHash), format(`\$2[abxy]`+cryptHash), format(`\$argon2\w+`+cryptHash), format(`\$pbkdf2[\w-]*`+cryptHash), // htpasswd, shadow
	format(`\$1`+cryptHash), format(`\$5`+cryptHash), format(`\$6`+cryptHash), format(`\$y`+cryptHash),
	format(`\{S(?:S?HA\d*|MD5)\}([\w+/=]{16,})`), format(`SCRAM-SHA-256\$([\w+/=:$]{16,})`), // LDAP, PostgreSQL
	formatIn("LoginModule", "user_", `\buser_[\w.@-]+\s*=\s*\\?"([^"\\\n]+)`), // JAAS
	formatAfter("hooks/", `https?://[\w.:/-]*?/hooks/`, randomSteps), formatAfter("webhook", `https?://[\w.:/-]*?/webhook\w*/`, randomSteps),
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

	// The options of programs, beyond the flags whose names tell.
	program("mysql mysqldump mysqladmin mysqlimport mysqlcheck mysqlshow mysqlpump mysqlsh mysqlbinlog mysql_upgrade mariadb mariadb-dump mariadb-admin mariabackup xtrabackup",
		attachedFlags("-p")),
	program("mongo mongosh mongodump mongorestore mongoexport mongoimport mongostat mongotop cqlsh sshpass rabbitmqadmin couchbase-cli cypher-shell", flags("-p")),
	program("login", flags("-p")), // docker, helm, oc, az and others
	program("redis-cli valkey-cli keydb-cli redis-benchmark", flags("-a"), positional("auth requirepass masterauth", 0)),
	program("sqlcmd bcp mosquitto_pub mosquitto_sub ipmitool zip unzip", flags("-P")), //nolint:misspell // The broker is spelled so.
	program("ldapsearch ldapadd ldapmodify ldapdelete ldapwhoami ldappasswd", flags("-w")),
	program("curl", userFlags("-u -U --user --proxy-user", ":"), flags("--oauth2-bearer")),
	program("etcdctl", userFlags("--user", ":")), program("http https", userFlags("-a", ":")), program("smbclient", userFlags("-U --user", "%")),
	program("kubectl oc", userFlags("--from-literal", "=")),
	program("keytool", flags("-storepass -keypass -srcstorepass -deststorepass")),
	program("openssl", userFlags("-passin -passout", "pass:"), flags("-k")),
	program("htpasswd", positional("-b -bc -cb -bB -Bb -Bbc -bBc -cbB", 2), positional("-nb -bn -nbB -Bbn -bnB -nBb -nbm", 1)),
	program("rabbitmqctl", positional("add_user change_password authenticate_user", 1)),
	program("mc", positional("alias", 4)),
	shells("sh bash ash dash zsh ksh fish csh su ssh eval watch pwsh powershell cmd python python3 perl ruby node php"),

	evidence("image", "serviceAccountName", "subjects.name", "subjects.namespace", "roleRef.name",
		"rules.verbs", "rules.resources", "rules.apiGroups", "rules.resourceNames", "rules.nonResourceURLs", "capabilities.add"),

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
