package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"time"

	auditsv1 "kubeaudits.io/kube-audits/pkg/apis/audits/v1"
)

// investigation times the requests that trace, why, show, new and search --text make.
func (b *bench) investigation(ctx context.Context) error {
	lastDay := func() int64 { return b.week.end().Add(-time.Duration(b.random.Int64N(int64(24 * time.Hour)))).Unix() }
	page, err := b.median(ctx, func() (string, error) {
		return fmt.Sprintf("%s?limit=%d&fieldSelector=since=0,until=%d", listPath, pageSize, lastDay()), nil
	})
	if err != nil {
		return err
	}
	// about returns a request about a record of the week's last day.
	about := func(selector string, path func(*auditsv1.KubernetesAudit) string) func() (string, error) {
		return func() (string, error) {
			body, err := b.ours.call(ctx, fmt.Sprintf("%s?limit=1&fieldSelector=until=%d,result=success,stage=ResponseComplete,%s", listPath, lastDay(), selector), nil)
			var list auditsv1.KubernetesAuditList
			if err := errors.Join(err, json.Unmarshal(body, &list)); err != nil || len(list.Items) == 0 {
				return "", errors.Join(fmt.Errorf("no record has %s", selector), err)
			}
			return apiPath + path(&list.Items[0]), nil
		}
	}
	object := func(r *auditsv1.KubernetesAudit) string {
		return fmt.Sprintf("fieldSelector=objectRef.resource=%s,objectRef.namespace=%s,objectRef.name=%s", r.ObjectRef.Resource, r.ObjectRef.Namespace, r.ObjectName())
	}
	for _, row := range []struct {
		name string
		path func() (string, error)
	}{
		{"Trace of a person's request", about("scope=user,verb!=get,verb!=list,verb!=watch", func(r *auditsv1.KubernetesAudit) string { return "audit-traces/" + r.Name })},
		{"Why a pod exists", func() (string, error) { return b.plantPod(ctx) }},
		{"A Deployment at a time", about("objectRef.resource=deployments,verb=update", func(r *auditsv1.KubernetesAudit) string {
			return fmt.Sprintf("audit-changes?limit=1&%s,history=true,state=true,since=0,until=%d", object(r), lastDay())
		})},
	} {
		took, err := b.median(ctx, row.path)
		if err != nil {
			return err
		}
		printAgainstItself(row.name+", ms", took, "a page of records", page, atMost(5))
	}
	return errors.Join(b.whatIsNew(ctx), b.rareWord(ctx, "A rare word in any field, ms"))
}

// whatIsNew makes the five summaries of "kubectl audits new".
func (b *bench) whatIsNew(ctx context.Context) error {
	var times []time.Duration
	for range b.repeats {
		start := time.Now()
		for _, by := range []string{
			"", ",by=credential,actor!=platform,credential!=", ",by=sourceIPs", ",by=userAgent",
			",by=verb,by=objectRef.apiGroup,by=objectRef.resource,by=objectRef.subresource,objectRef.resource!=",
		} {
			selector := fmt.Sprintf("since=%d,baseline=30d,count=requests,max=10000,by=user.username%s", b.week.end().Add(-24*time.Hour).Unix(), by)
			if _, err := b.ours.call(ctx, apiPath+"audit-summaries?fieldSelector="+url.QueryEscape(selector), nil); err != nil {
				return err
			}
		}
		times = append(times, time.Since(start))
	}
	median := percentile(times, 50)
	printRow("What is new in the last day, ms", number(median), "", "", atMost(2000)(median))
	return nil
}

// plantPod adds a rollout to our log, since the week has none, and returns the request for why its pod exists.
// It is after the times that other steps ask about.
func (b *bench) plantPod(ctx context.Context) (string, error) {
	l, suffix := pick(b.random, b.world.workloads), string(appendHex(nil, b.random, 8))
	at := b.week.end().Add(60*24*time.Hour + time.Duration(b.random.Int64N(int64(24*time.Hour))))
	const controller = "system:serviceaccount:kube-system:"
	var events []byte
	owners := ""
	for i, w := range []struct{ user, verb, group, resource, kind, name string }{
		{pick(b.random, b.world.people).name, "update", "apps", "deployments", "Deployment", l.name},
		{controller + "deployment-controller", "create", "apps", "replicasets", "ReplicaSet", l.name + "-" + suffix},
		{controller + "replicaset-controller", "create", "", "pods", "Pod", l.name + "-" + suffix + "-x2x9k"},
	} {
		events = fmt.Appendf(events, `{"auditID":"%s","level":"RequestResponse","stage":"ResponseComplete","verb":%q,"user":{"username":%q},"responseStatus":{"code":200},`+
			`"objectRef":{"apiGroup":%q,"resource":%q,"namespace":%q,"name":%q},"requestReceivedTimestamp":%q,`+
			`"responseObject":{"metadata":{"name":%[7]q,"ownerReferences":[%[9]s]},"spec":%s}}`+"\n",
			appendUUID(nil, b.random), w.verb, w.user, w.group, w.resource, l.namespace, w.name, at.Add(time.Duration(i)*time.Second).Format(time.RFC3339Nano), owners, l.specJSON)
		owners = fmt.Sprintf(`{"apiVersion":"apps/v1","kind":%q,"name":%q,"controller":true}`, w.kind, w.name)
	}
	path := fmt.Sprintf("%saudit-traces?fieldSelector=objectRef.resource=pods,objectRef.namespace=%s,objectRef.name=%s-%s-x2x9k", apiPath, l.namespace, l.name, suffix)
	if err := b.ours.ingest(ctx, events); err != nil {
		return "", err
	}
	body, err := b.ours.call(ctx, path, nil)
	var list auditsv1.AuditTraceList
	if err := errors.Join(err, json.Unmarshal(body, &list)); err != nil || len(list.Items) != 1 || len(list.Items[0].Steps) != 5 {
		return "", errors.Join(fmt.Errorf("the trace of a pod does not end at its Deployment: %.500s", body), err)
	}
	return path, nil
}

// rareWord looks in all fields of the week for a part of one pod's UID.
func (b *bench) rareWord(ctx context.Context, name string) error {
	times := make([][]time.Duration, 2)
	for range b.repeats {
		uid := pick(b.random, pick(b.random, b.world.workloads).pods).uid
		word := uid[len(uid)-12:]
		var answers [][]string
		for i, s := range []system{b.ours, b.peer} {
			a, took, err := timeQuery(ctx, s, question{start: b.week.start, end: b.week.end(), selector: "text=" + word, logsQL: "*:" + word})
			if err != nil {
				return err
			}
			answers, times[i] = append(answers, a.rows), append(times[i], took)
		}
		if !slices.Equal(answers[0], answers[1]) {
			return fmt.Errorf("the answers to the word %s differ:\n%v\n%v", word, answers[0], answers[1])
		}
	}
	printRatio(name, percentile(times[0], 50), percentile(times[1], 50), atMost(2))
	return nil
}
