//go:build e2e

package e2e

import (
	"fmt"
	"path/filepath"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
)

func TestConsoleOverviewLeadsToRecords(t *testing.T) {
	tenant := cluster.NewTenant(t, "admin")
	for _, act := range []string{workload("Pod", "shell", ""), "wait --for=condition=Ready --timeout=60s pod/shell", "exec shell -- id", "label pod/shell tier=web"} {
		tenant.act(t, tenant.Namespace, act)
	}
	cluster.WaitForRecords(t, "verb=patch,user.username="+tenant.Name, 1)
	auditor := cluster.host.certified(t, "viewer", "system:masters")
	for viewer, flags := range map[*user][]string{auditor: nil, tenant: {"-n", tenant.Namespace}} {
		own := fmt.Sprintf("user.username=%s,since=%s", viewer.Name, time.Now().UTC().Format(time.RFC3339Nano))
		p, _ := openConsole(t, viewer.Command("kubectl", append([]string{"audits", "console", "--no-browser"}, flags...)...))
		p.see("#changes", "set the label tier=web of pod "+tenant.Namespace+"/shell")
		p.see("#clusters .lead:has(.recent)", hostName)
		p.see("#findings", "×")
		cluster.host.settle(t, hostName)
		if opened := cluster.WaitForRecords(t, own, 1); len(opened) > 7 {
			t.Errorf("opening the console made %d records: %s", len(opened), toJSON(t, opened))
		}

		p.click("#changes .lead")
		p.see("#history li[aria-current=true] .code", "tier: web")
		p.see("#state .code", "tier: web")
		p.back()
		p.click("#clusters .lead")
		p.see("#total", "record")
		if viewer == auditor {
			continue // The findings of other tests come before this one.
		}
		p.click("#pages [data-key=overview]")
		p.click("#findings [data-rule=pod-exec]")
		p.see("#done", "ran id")
		p.click("#requests .opener")
		p.see("#detail h2", "pods / shell / exec")
		p.see("#detail dd code", "id")
		p.click("#requests header a")
		p.see("#stages", "once for each stage")
		p.click("#stages button")
		p.see("#stages", "Requests: ")
	}
}

func TestConsoleMarksAGap(t *testing.T) {
	var events []byte
	for minute := range 120 {
		if minute < 40 || minute > 80 {
			events = append(events, consoleEvent(t, 60*minute+1, "alice@example.com", "get", "shop", "widget")...)
		}
	}
	dir := t.TempDir()
	p, _ := openConsole(t, cluster.Admin.Command("kube-audits", "standalone", "--data-dir", dir, "--secure-port=0"))
	servertest.Connect(t, filepath.Join(dir, "kubeconfig")).Ingest(t, "prod", events)
	p.do(chromedp.Evaluate[chromedp.Void](`location.search = '?range=6h'`))
	p.see(".legend", "Gap in the trail")
	p.see("#total", "the trail has a gap")
	p.waitUntil(`document.querySelectorAll('.bar.gap').length > 0 && document.querySelectorAll('.bar.gap').length < document.querySelectorAll('.bar').length / 4`)
	p.screenshot("gap")
	p.click("#pages [data-key=overview]")
	p.see("#health", "prod has no records from")
}
