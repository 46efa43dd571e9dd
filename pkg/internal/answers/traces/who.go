package traces

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"slices"
	"strings"
	"sync"

	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
	"kubeaudits.io/kube-audits/pkg/internal/answers/actors"
	"kubeaudits.io/kube-audits/pkg/internal/answers/history"
	"kubeaudits.io/kube-audits/pkg/internal/client/render"
	"kubeaudits.io/kube-audits/pkg/internal/client/roles"
	"kubeaudits.io/kube-audits/pkg/query"
)

// What kube-apiserver notes about a credential, in a user's extras and in the annotations of a TokenRequest.
const (
	notePrefix   = "authentication.kubernetes.io/"
	credentialID = notePrefix + "credential-id"
	issuedID     = notePrefix + "issued-credential-id"

	certificatePrefix = "X509SHA256="
)

// deepest is how many credentials a trace follows that each had the next one issued.
const deepest = 3

func extra(r *audit, key string) string {
	if values := r.User.Extra[key]; len(values) > 0 {
		return values[0]
	}
	return ""
}

func text(o map[string]any, path ...string) string {
	value, _, _ := unstructured.NestedString(o, path...)
	return value
}

// nounFor names a credential shortly. The steps have the whole ID.
func nounFor(id string) string {
	if fingerprint, ok := strings.CutPrefix(id, certificatePrefix); ok {
		return fmt.Sprintf("certificate %.12s", fingerprint)
	}
	return fmt.Sprintf("token %.13s", strings.TrimPrefix(id, "JTI="))
}

func (t *tracer) who(ctx context.Context, r *audit) {
	t.add("request", auditsv1.CertaintyProven, r, "%s%s", t.did(r), origin(strings.Join(r.SourceIPs, " via "), r.UserAgent))
	if who := t.actor(r); who.As != "" {
		t.add("impersonation", auditsv1.CertaintyProven, r, "%s logged in, and acted as %s. The credential is that of %[1]s.", who.User, who.As)
	} else if who.Session != "" {
		t.add("impersonation", auditsv1.CertaintyProven, r, "%s is a shared role. The name of the session was %s.", who.User, who.Session)
	}
	t.follow(ctx, r)
}

func origin(address, agent string) (words string) {
	if address != "" {
		words = ", from " + address
	}
	if program, _, _ := strings.Cut(agent, " "); program != "" {
		words += fmt.Sprintf(", with %.60s", program)
	}
	return words
}

// follow adds what is known of a request's credential, and then of those that had it issued.
func (t *tracer) follow(ctx context.Context, r *audit) {
	id := extra(r, credentialID)
	key := r.User.Username + "\x00" + id
	if t.followed[key] {
		return
	}
	t.followed[key] = true
	namespace, account, isAccount := roles.SplitServiceAccount(r.User.Username)
	var issuers []*audit
	since := timeOf(r) - baseline.Microseconds()
	first := len(t.steps)
	switch {
	case id == "":
		t.add("credential", auditsv1.CertaintyGap, r, "The record does not say which credential was used. "+
			"Recent versions of Kubernetes log that for client certificates and for tokens that have an ID, which those kept in Secrets do not.")
	case strings.HasPrefix(id, certificatePrefix):
		t.addCredential(r, id)
		issuers = t.certificateIssue(ctx, r, id)
	case isAccount:
		t.addCredential(r, id)
		if issuers = t.tokenIssue(ctx, r, id, auditsv1.ObjectReference{Resource: "serviceaccounts", Namespace: namespace, Name: account}); issuers != nil {
			since = timeOf(issuers[0])
		}
	default:
		t.addCredential(r, id)
		t.add("issue", auditsv1.CertaintyGap, r, "An identity provider issued the %s. Only its own log can say to whom.", nounFor(id))
	}
	if name := extra(r, notePrefix+"pod-name"); isAccount && name != "" {
		t.pod(ctx, r, auditsv1.ObjectReference{Resource: "pods", Namespace: namespace, Name: name})
	}
	if id != "" {
		// A service account gets new tokens all the time.
		note := t.uses(ctx, r, id, since, !isAccount)
		t.steps[first].Summary += note
		t.acts(ctx, r, id, since)
	}
	t.depth++
	for _, issuer := range issuers {
		if t.actor(issuer).Kind == actors.Platform {
			continue
		}
		if t.depth <= deepest {
			t.follow(ctx, issuer)
		} else {
			t.add("credential", auditsv1.CertaintyGap, issuer, "The trace stops here. Trace this record to go on.")
		}
	}
	t.depth--
}

func (t *tracer) addCredential(r *audit, id string) {
	t.add("credential", auditsv1.CertaintyProven, r, "%s used the %s.", r.User.Username, nounFor(id)).ObjectRef = nil
}

func (t *tracer) tokenIssue(ctx context.Context, r *audit, id string, account auditsv1.ObjectReference) []*audit {
	issue := t.lastBefore(ctx, r, append(to(account), is("objectRef.subresource", "token"), is("result", "success"), query.Annotated(issuedID, id))...)
	if issue == nil {
		t.gap("issue", r, "who had the "+nounFor(id)+" issued", "That may have been before the trail began, or the audit policy leaves out serviceaccounts/token.")
		return nil
	}
	t.add("issue", auditsv1.CertaintyProven, issue, "%s had the %s issued for %s.", t.actor(issue), nounFor(id), render.Object(account))
	return []*audit{issue}
}

var ofKubelets = sync.OnceValue(func() query.Condition { return filter(`responseObject.spec.signerName.contains("kubelet")`) })

// certificateIssue finds the certificate itself, in the write by which a signer handed it over.
func (t *tracer) certificateIssue(ctx context.Context, r *audit, id string) (issuers []*audit) {
	signing := auditsv1.ObjectReference{APIGroup: "certificates.k8s.io", Resource: "certificatesigningrequests"}
	conditions := append(history.Writes(), is("objectRef.resource", signing.Resource), is("objectRef.apiGroup", signing.APIGroup), is("objectRef.subresource", "status"))
	if !strings.HasPrefix(r.User.Username, "system:node:") {
		conditions = append(conditions, query.Not{Condition: ofKubelets()})
	}
	signed := t.newest(ctx, mostRecords, t.among(0, timeOf(r), conditions...))
	i := slices.IndexFunc(signed, func(s *audit) bool { return certificateIn(s) == id })
	if i < 0 {
		causes := "It may have been signed with the CA's own key, as kubeadm does, before the trail began, or through a request whose body was not logged."
		if len(signed) == mostRecords {
			causes = fmt.Sprintf("Only the %d certificates before this request were looked at.", mostRecords)
		}
		t.gap("issue", r, "who had the "+nounFor(id)+" issued", causes)
		return nil
	}
	signing.Name = signed[i].ObjectName()
	created := t.lastBefore(ctx, signed[i], append(writesTo(signing, ""), query.AnyOf{is("verb", "create"), query.HasCode{Code: 201}})...)
	var approved *audit
	var since int64
	if created != nil {
		since = timeOf(created)
	}
	// An approval cannot be taken back, so the later writes only repeat it.
	for _, w := range t.newest(ctx, mostUses, t.among(since, timeOf(signed[i]), writesTo(signing, "approval")...)) {
		if w.RequestObject == nil || history.NewWrite(w).Decision() == "Approved" {
			approved = w
		}
	}
	t.add("issue", auditsv1.CertaintyProven, signed[i], "The %s was issued through %s.", nounFor(id), render.Object(signing))
	// An earlier request may have had the same name.
	isSame := func(other *audit) bool {
		return other != nil && (uidIn(other) == "" || uidIn(signed[i]) == "" || uidIn(other) == uidIn(signed[i]))
	}
	for _, link := range []struct {
		r               *audit
		kind, did, what string
	}{{created, "issue", "asked for", "who asked for it"}, {approved, "approval", "approved", "who approved it"}} {
		if !isSame(link.r) {
			t.gap(link.kind, signed[i], link.what, "The audit policy may leave that out.")
			continue
		}
		t.add(link.kind, auditsv1.CertaintyProven, link.r, "%s %s that certificate in the name of %s.", t.actor(link.r), link.did, r.User.Username)
		issuers = append(issuers, link.r)
	}
	return issuers
}

// bodyOf returns the object of a write, whichever body has it.
func bodyOf(r *audit) map[string]any {
	if o, _ := history.After(r); o != nil || r.RequestObject == nil {
		return o
	}
	plain, _ := render.Plain(r.RequestObject) // It was read as JSON.
	o, _ := plain.(map[string]any)
	return o
}

func uidIn(r *audit) string {
	return text(bodyOf(r), "metadata", "uid")
}

// certificateIn returns the ID of the certificate in a signing request, or "".
func certificateIn(r *audit) string {
	data, _ := base64.StdEncoding.DecodeString(text(bodyOf(r), "status", "certificate")) // What does not decode has no block.
	if block, _ := pem.Decode(data); block != nil {
		return fmt.Sprintf("%s%x", certificatePrefix, sha256.Sum256(block.Bytes))
	}
	return ""
}

// pod adds the pod that a token is bound to, and those who could have taken it from there.
func (t *tracer) pod(ctx context.Context, r *audit, pod auditsv1.ObjectReference) {
	const mostShells = 5
	where := render.Object(pod)
	if node := extra(r, notePrefix+"node-name"); node != "" {
		where += " on node " + node
	}
	t.add("pod", auditsv1.CertaintyProven, r, "The token is bound to %s.", where).ObjectRef = &pod

	var since int64
	if created := t.lastBefore(ctx, r, append(writesTo(pod, ""), query.AnyOf{is("verb", "create"), query.HasCode{Code: 201}})...); created != nil {
		if uid := extra(r, notePrefix+"pod-uid"); uid == "" || uidIn(created) == "" || uidIn(created) == uid {
			t.add("pod", auditsv1.CertaintyProven, created, "%s.", t.did(created))
		}
		since = timeOf(created)
	}
	ways := append(to(pod), is("objectRef.subresource", "exec", "attach", "ephemeralcontainers"), is("result", "success"))
	shells := slices.DeleteFunc(t.newest(ctx, 2*mostShells+1, t.among(since, timeOf(r), ways...)), func(shell *audit) bool {
		isRead := shell.Target().Subresource == "ephemeralcontainers" && shell.Verb == "get"
		return isRead || shell.User.Username == r.User.Username && extra(shell, credentialID) == extra(r, credentialID)
	})
	for _, shell := range shells[:min(len(shells), mostShells)] {
		t.add("shell", auditsv1.CertaintyLikely, shell, "The token may have been taken when %s", t.did(shell))
	}
	if len(shells) > mostShells {
		t.add("shell", auditsv1.CertaintyGap, shells[mostShells], "There were more shells in the pod. This is the newest of the others.")
	}
}
