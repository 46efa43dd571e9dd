//go:build e2e

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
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
		if opened := cluster.WaitForRecords(t, own, 1); len(opened) > 6 {
			t.Errorf("opening the console made %d records: %s", len(opened), toJSON(t, opened))
		}

		p.click("#changes .lead")
		p.see("#detail .history li[aria-current=true] .added", "tier: web")
		p.see("tr[aria-current=true]", "shell")
		p.do(chromedp.Evaluate[chromedp.Void](`history.back()`))
		p.click("#clusters .lead")
		p.see("#total", "record")
		if viewer == auditor {
			continue // The findings of other tests come before this one.
		}
		p.click("#pages [data-key=overview]")
		p.click("#findings [data-rule=pod-exec]")
		p.see("#detail h2", "pods / shell / exec")
		p.see("#stages", "once for each stage")
		p.click("#stages button")
		p.see("#stages", "Requests: ")
	}
}

// TestConsoleShowsTheSamples saves its pictures in the folder SCREENSHOTS, if that is set.
func TestConsoleShowsTheSamples(t *testing.T) {
	p, _ := openConsole(t, cluster.Admin.Command("kube-audits", "standalone", "--data-dir", t.TempDir(), "--secure-port=0",
		"--import", filepath.Join(root, "artifacts", "sample-audit.jsonl"), "--import", filepath.Join(root, "artifacts", "sample-incident.jsonl.gz")))
	for _, language := range []struct{ name, why string }{{"en", "bound to cluster-admin"}, {"zh", "被授予整个集群的 cluster-admin"}} {
		for _, theme := range []string{"light", "dark"} {
			p.see("#findings .lead:first-child", language.why)
			p.see("#changes", "scaled deployment store/checkout from 2 to 5")
			p.see("#clusters", hostName)
			p.waitUntil(`getComputedStyle(document.body).colorScheme === %v`, theme)
			p.screenshot("overview-" + language.name + "-" + theme)
			p.click("#theme")
		}
		p.click("#changes .lead:nth-child(4)")
		p.see("#detail .history", "created")
		p.screenshot("history-" + language.name)
		p.click("#pages [data-key=overview]")
		p.click("#language")
	}
}

func (p *page) screenshot(name string) {
	if folder := os.Getenv("SCREENSHOTS"); folder != "" {
		p.do(chromedp.MouseEvent("mouseMoved", 700, 5), chromedp.Evaluate[chromedp.Void](`document.activeElement.blur()`))
		picture, err := chromedp.Run(p.ctx, chromedp.CaptureScreenshot())
		must(p.t, err)
		writeFile(p.t, filepath.Join(folder, name+".png"), string(picture))
	}
}
