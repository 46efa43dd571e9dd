//go:build e2e

package e2e

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
)

// openSamples starts the server as "make run" does.
func openSamples(t *testing.T) *page {
	key := filepath.Join(t.TempDir(), "seal.key")
	mustOutput(t, cluster.Admin.Command("kube-audits", "keygen", key))
	p, _ := openConsole(t, cluster.Admin.Command("kube-audits", "standalone", "--data-dir", t.TempDir(), "--secure-port=0",
		"--archive=file:"+t.TempDir(), "--seal-key-file", key, "--seal-interval=5s", "--seal-existing",
		"--import", filepath.Join(root, "artifacts", "sample-audit.jsonl"), "--import", filepath.Join(root, "artifacts", "sample-incident.jsonl.gz")), "status of 412")
	return p
}

const (
	topFinding = "#findings .lead:first-child"
	podLink    = "#trace [data-kind=pod] [data-to=object]"
	tokenLink  = "#trace [data-kind=credential] [title^=JTI]"
)

// reload shows that the address holds the screen.
func (p *page) reload() {
	p.t.Helper()
	p.do(chromedp.Reload())
}

func (p *page) back() {
	p.t.Helper()
	p.do(chromedp.Evaluate[chromedp.Void](`history.back()`))
}

// press follows a link or a button by the keyboard.
func (p *page) press(selector string) {
	p.t.Helper()
	p.see(selector, "")
	p.onNode(chromedp.Focus(chromedp.CSS(selector)))
	p.do(chromedp.KeyEvent(kb.Enter))
}

func TestConsoleLeadsFromTheTopFindingToTheStolenToken(t *testing.T) {
	p := openSamples(t)
	p.click(topFinding) // Step 1.
	p.see("#done", "gave cluster-admin to")
	p.reload()
	p.see(".heading", "can now do anything")
	p.see("#requests tbody", "clusterrolebindings")
	p.see("#around tr.marked", "clusterrolebindings")
	p.see("#trace [data-certainty=likely]", "bob@example.com")

	p.click(podLink) // Step 2.
	p.see(".heading h2", "pod store/runner")
	p.reload()
	p.see("#cause", "created pod store/runner")
	p.see("#state .code", "serviceAccountName: ci")
	p.see("#findings [data-rule=pod-exec]", "bob@example.com")

	p.back()           // Step 3.
	p.press(tokenLink) // Step 4.
	p.see("#origin [data-kind=pod]", "store/runner")
	p.waitUntil(`document.activeElement.matches('.heading h2')`)
	p.reload()
	p.see("#findings", "privileged-workload")
	p.see("#findings", "secrets-dumped")
	p.see("#changes", "daemonset store/node-tuner")

	p.click("#caller-heading #all-requests") // Step 5.
	p.see(".chip", "JTI=")
	p.see("#results tbody", "events")
}

func TestConsolePages(t *testing.T) {
	p := openSamples(t)
	p.click(topFinding)
	p.click("#done [data-to=address]")
	p.see("#results tbody", "store:ci")
	p.back()
	p.click("#done [data-to=user]")
	p.see(".heading h2", "carol@example.com")
	p.waitUntil(`document.querySelectorAll('#credentials .lead').length === 2 && document.querySelectorAll('#credentials .new').length === 1`)
	p.see("#rights", "a standalone server has no host cluster")
	p.click("#credentials .lead:has(.new)")
	p.see("#findings", "cluster-admin-granted")
	p.press("#origin [data-to=record]")
	p.click("#detail [data-key=trace]")
	p.see("#detail .trace h3", "Why it was made")
	p.do(chromedp.KeyEvent(kb.Escape))
	p.waitUntil(`document.activeElement.matches('#origin [data-to=record]')`)

	p.click("#pages [data-key=changes]")
	p.do(chromedp.KeyEvent("/"))
	p.waitUntil(`document.activeElement.id === 'text'`)
	p.enter("#text", "checkout")
	p.waitUntil(`location.search.includes('text=checkout') && document.querySelector('#all-changes summary') && !/-controller/.test(document.querySelector('#all-changes').textContent)`)
	p.click("#echoes [data-key=all]")
	p.see("#all-changes", "replicaset-controller")
	p.click("#filter-actor")
	p.click(".option[title=Person]")
	p.waitUntil(`document.querySelector('#all-changes summary') && !/-controller/.test(document.querySelector('#all-changes').textContent)`)
	p.enter("#cel", `objectRef.subresource == "scale"`)
	p.see("#all-changes details:first-child", "from 2 to 5")
	p.press("#all-changes summary")
	p.click("#all-changes .unfolded [data-to=object]")
	p.see("#state .code", "replicas: 5")
	p.click("#history li:last-child .state-after")
	p.see("#state .code", "replicas: 2")
	p.reload()
	p.see("#state .code", "replicas: 2")

	p.click("#namespace")
	p.click(".places .option[title=global]")
	p.click("#pages [data-key=overview]")
	p.waitUntil(`document.querySelector('#namespace').textContent === 'global' && location.search.includes('only=global')`)
	p.enter("#text", "environ")
	p.see("#results .command", "cat /proc/1/environ")
}

// TestConsoleFitsEveryScreen saves its pictures in the folder SCREENSHOTS, if that is set.
func TestConsoleFitsEveryScreen(t *testing.T) {
	p := openSamples(t)
	for _, language := range []struct{ name, why string }{{"en", "bound to cluster-admin"}, {"zh", "被授予整个集群的 cluster-admin"}} {
		p.see(topFinding, language.why)
		p.see("#changes", "scaled deployment store/checkout from 2 to 5")
		p.see("#health", "sealed")
		p.look("overview-" + language.name)
		for _, step := range []struct{ name, click, shows string }{
			{"finding", topFinding, "#around tbody"}, {"user", "#done [data-to=user]", "#rights .remark"}, {"", "#findings .lead", "#around tbody"},
			{"credential", tokenLink, "#origin li"}, {"object", "#origin [data-kind=pod] [data-to=object]", "#state .code"},
			{"changes", "#pages [data-key=changes]", "#all-changes summary"}, {"records", "#pages [data-key=records]", "#results tbody"},
		} {
			p.click(step.click)
			if p.see(step.shows, ""); step.name != "" {
				p.look(step.name + "-" + language.name)
			}
		}
		p.click("#pages [data-key=overview]")
		p.click("#language")
	}
}

// look checks at the widths of a phone and a laptop that nothing sticks out, and that no description is cut off.
func (p *page) look(name string) {
	p.t.Helper()
	p.waitUntil(`![...document.querySelectorAll('main .loading, main [aria-busy=true]')].some((e) => e.checkVisibility())`)
	for _, width := range []int64{390, 1366} {
		p.do(chromedp.EmulateViewport(width, 900))
		p.waitUntil(`innerWidth === %v && document.documentElement.scrollWidth <= innerWidth &&
			![...document.querySelectorAll('.lead *, .summary, .why')].some((e) => e.clientWidth > 0 && e.scrollWidth > e.clientWidth + 1)`, width)
		for _, theme := range []string{"light", "dark"} {
			p.waitUntil(`getComputedStyle(document.body).colorScheme === %v`, theme)
			p.screenshot(name + map[int64]string{390: "-narrow-", 1366: "-"}[width] + theme)
			p.click("#theme")
		}
	}
}

func (p *page) screenshot(name string) {
	if folder := os.Getenv("SCREENSHOTS"); folder != "" {
		p.do(chromedp.MouseEvent("mouseMoved", 1, 1), chromedp.Evaluate[chromedp.Void](`document.activeElement.blur()`))
		picture, err := chromedp.Run(p.ctx, chromedp.FullScreenshot(100))
		must(p.t, err)
		writeFile(p.t, filepath.Join(folder, name+".png"), string(picture))
	}
}
