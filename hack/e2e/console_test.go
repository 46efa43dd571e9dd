//go:build e2e

package e2e

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	auditv1 "k8s.io/apiserver/pkg/apis/audit/v1"
)

const (
	script = `<script>alert(1)</script><img src=x>`
	// hugeNumber does not fit a JavaScript number.
	hugeNumber = "9007199254740993"
	// manyEvents is more than one page of a list holds.
	manyEvents = 5200
)

// consoleEvent returns a line of an audit log. Every tenth is a failure.
func consoleEvent(t *testing.T, n int, username, verb, namespace, name string) []byte {
	t.Helper()
	code := 200
	if n%10 == 0 {
		code = 403
	}
	line, err := json.Marshal(map[string]any{
		"level": "Request", "auditID": fmt.Sprint("console-", n), "stage": "ResponseComplete", "verb": verb, "requestURI": "/" + name,
		"user": map[string]any{"username": username}, "sourceIPs": []string{"203.0.113.7"}, "userAgent": name,
		"objectRef":                map[string]any{"resource": "widgets", "namespace": namespace, "name": name},
		"responseStatus":           map[string]any{"code": code},
		"requestObject":            map[string]any{name: json.Number(hugeNumber)},
		"annotations":              map[string]any{"authorization.k8s.io/decision": "allow", "authorization.k8s.io/reason": name},
		"requestReceivedTimestamp": metav1.NewMicroTime(time.Now().Add(-time.Duration(n) * time.Second)),
	})
	must(t, err)
	return append(line, '\n')
}

func TestConsoleAsAnAdmin(t *testing.T) {
	sender := cluster.Sender(t)
	events := consoleEvent(t, 1, "=cmd()", "patch", "a\u202eb", script)
	for n := 2; n <= 120; n++ {
		events = append(events, consoleEvent(t, n*60+n%10, []string{"alice@example.com", "system:robot"}[n%2], "update", "shop", fmt.Sprint("widget-", n))...)
	}
	sender.Ingest(t, "console", events)
	p, _ := openConsole(t, cluster.Admin.Command("kubectl", "audits", "console", "--no-browser", "?range=24h"))
	p.click("#filter-cluster")
	p.see(".option[title=console]", "120")
	p.click(".option[title=console]")
	p.seeTotal(120)
	p.waitUntil(`location.href.endsWith('/proxy/?range=24h&cluster=console')`)

	checkPages(p)
	checkFilters(p)
	checkHostileRecord(p)
	checkZoom(p)

	p.click("#live")
	p.see("#total", "Live: 0 new")
	sender.Ingest(t, "console-other", consoleEvent(t, 2, "bob@example.com", "delete", "shop", "elsewhere"))
	sender.Ingest(t, "console", consoleEvent(t, 3, "bob@example.com", "delete", "shop", "just-now"))
	p.see("tbody tr:first-child", "just-now")
	p.see("#total", "Live: 1 new")

	p.click("#language")
	p.see("#scopes", "用户操作")
	p.click("#zone")
	p.see("th", "时间 (UTC)")
	p.click("#theme")
	p.waitUntil(`getComputedStyle(document.body).colorScheme === 'dark'`)
}

func checkPages(p *page) {
	p.click("[data-key=page-3]")
	p.see("tbody tr:first-child", "widget-101")
	p.waitUntil(`document.querySelectorAll('tbody tr').length === 20 && location.search.includes('&at=')`)
	p.do(chromedp.Reload())
	p.see("tbody tr:first-child", "widget-101")
	goBack(p, 120)
	p.see("tbody tr:nth-child(2)", "widget-2")
}

func goBack(p *page, total int) {
	p.t.Helper()
	p.do(chromedp.Evaluate[chromedp.Void](`history.back()`))
	p.seeTotal(total)
}

func checkFilters(p *page) {
	p.click("#scopes [data-key=system]")
	p.seeTotal(59)
	goBack(p, 120)
	p.click("tbody tr:nth-child(2) [data-field=user]")
	p.seeTotal(60)
	p.click("tbody tr:nth-child(1) .ip .value")
	p.see(".chip", "203.0.113.7")
	p.click("#filter-result")
	p.click(".option[title=Failure]")
	p.seeTotal(12)
	p.enter("#search", "GET-1")
	p.seeTotal(4)
	p.enter("#cel", `objectRef.name.endsWith("20")`)
	p.seeTotal(1)

	p.allow("status of 400")
	p.enter("#cel", `verb == nothing`)
	p.see("#cel-error", "column 9")
	p.see("#cel-error mark", "n")
	p.do(chromedp.Evaluate[chromedp.Void](`history.go(-6)`))
	p.seeTotal(120)
}

func checkHostileRecord(p *page) {
	p.see("tbody tr:first-child .object", script)
	p.see("tbody tr:first-child .ns .escape", `\u202e`)
	p.do(chromedp.Focus(chromedp.CSS("tbody tr:nth-child(2) .opener")), chromedp.KeyEvent(kb.ArrowUp+kb.Enter))
	p.see("#detail dd", "=cmd()")
	p.see("#detail dd", "Allowed")
	p.see("#detail h2", script)
	p.click("#detail [data-key=request]")
	p.see("#detail .code", `"`+script+`": `+hugeNumber)
	p.click("#detail [data-key=JSON]")
	p.see("#detail .code", `{  "`+script)
	p.click("#detail [data-key=response]")
	p.see("#detail", "No body was kept")
	p.click("#detail [data-key=history]")
	p.see("#detail .history", script)
	p.waitUntil(`!document.querySelector('body script, main img, #detail img')`)
	p.do(chromedp.KeyEvent(kb.Escape))
	p.waitUntil(`document.querySelector('#detail').hidden && document.activeElement.matches('tr:first-child .opener')`)

	if rows := readCSV(p); len(rows) != 121 || !slices.Contains(rows[1], "'=cmd()") || !slices.Contains(rows[1], script) {
		p.t.Errorf("the CSV has %d rows, beginning %q", len(rows), rows[:2])
	}
}

func readCSV(p *page) [][]string {
	text, hasMark := strings.CutPrefix(p.export("csv"), "\ufeff")
	rows, err := csv.NewReader(strings.NewReader(text)).ReadAll()
	if err != nil || !hasMark || len(rows) < 2 {
		p.t.Fatalf("%v in the CSV %.200q", err, text)
	}
	return rows
}

// checkZoom drags over the first half of the day, in which there are no records.
func checkZoom(p *page) {
	y, err := chromedp.Run(p.ctx, chromedp.Evaluate[float64](`document.querySelector('.plot').getBoundingClientRect().top + 20`))
	must(p.t, err)
	p.do(chromedp.DragAndDropXY(200, y, 700, y))
	p.see("#results", "No records in this time range")
	p.click("#jump")
	p.seeTotal(120)
}

func TestConsoleExportsAllOrNothing(t *testing.T) {
	var events []byte
	for n := range manyEvents {
		events = append(events, consoleEvent(t, n+1, "alice@example.com", "get", "shop", "widget")...)
	}
	cluster.Sender(t).Ingest(t, "console-export", events)
	p, proxy := openConsole(t, cluster.Auditor.Command("kubectl", "audits", "console", "--no-browser", "?cluster=console-export"))
	p.see("#total", "5,200")
	seen := map[string]int{}
	for line := range strings.Lines(p.export("jsonl")) {
		var event auditv1.Event
		must(t, json.Unmarshal([]byte(line), &event))
		if seen[string(event.AuditID)]++; seen[string(event.AuditID)] > 1 || event.APIVersion != "audit.k8s.io/v1" || !strings.Contains(line, hugeNumber) {
			t.Fatalf("repeated or changed: %s", line)
		}
	}
	if len(seen) != manyEvents {
		t.Errorf("exported %d of %d", len(seen), manyEvents)
	}

	p.allow("ERR_CONNECTION")
	proxy.Kill()
	p.click("#export")
	p.click(":popover-open [data-key=csv]")
	p.see(".toast", "nothing was saved")
	p.click("#refresh")
	p.see("#results", "The server cannot be reached")
}

func TestConsoleAsATenant(t *testing.T) {
	tenant := cluster.NewTenant(t, "admin")
	kubectl := func(args ...string) { tenant.Kubectl(t, append([]string{"-n", tenant.Namespace}, args...)...) }
	kubectl("create", "deployment", "cart", "--image=cart:1")
	kubectl("set", "image", "deployment/cart", "cart=cart:dry", "--dry-run=server")
	kubectl("set", "image", "deployment/cart", "cart=cart:2")
	kubectl("scale", "deployment/cart", "--replicas=4")
	cluster.WaitForRecords(t, "verb=patch,user.username="+tenant.Name, 3)
	events := consoleEvent(t, 1, "=cmd()", "patch", tenant.Namespace, script)
	for n := 2; n <= 60; n++ {
		events = append(events, consoleEvent(t, n, "alice@example.com", "get", tenant.Namespace, fmt.Sprint("widget-", n))...)
	}
	cluster.Sender(t).Ingest(t, hostName, append(events, consoleEvent(t, 1, "alice@example.com", "get", "not-theirs", "widget")...))
	cluster.Sender(t).Ingest(t, "console-twin", events)

	p, _ := openConsole(t, tenant.Command("kubectl", "audits", "console", "--no-browser", "-n", tenant.Namespace))
	p.see("#namespace", tenant.Namespace)
	p.click("#pages [data-key=records]")
	p.click("#filter-resource")
	p.click(".option[title=widgets]")
	p.seeTotal(60)
	p.see("tbody", script)
	p.click("[data-key=page-2]")
	p.see("tbody tr:first-child", "widget-51")
	if rows := readCSV(p); len(rows) != 61 || !slices.Contains(rows[1], "'=cmd()") {
		t.Errorf("the CSV has %d rows, beginning %q", len(rows), rows[:2])
	}

	p.click(".chip .remove")
	p.click("#scopes [data-key=user]")
	p.click("#live")
	p.see("#total", "Live:")
	kubectl("set", "image", "deployment/cart", "cart=cart:3")
	p.click("tr.fresh:has([data-verb=patch]) .opener")
	p.see("#detail dd", "RBAC: allowed by RoleBinding")
	p.click("#detail [data-key=history]")
	p.see(".history li[aria-current=true] .added", "image: cart:3")
	p.see(".history .removed", "image: cart:1")
	p.see(".history .summary", "scaled deployment "+tenant.Namespace+"/cart from 1 to 4")
	p.see(".history li:last-child", "created deployment")
	p.waitUntil(`!/cart:dry|managedFields/.test(document.querySelector('.history').textContent)`)
}

func TestConsoleAsksForANamespaceWhenForbidden(t *testing.T) {
	tenant := cluster.NewTenant(t, "admin")
	p, _ := openConsole(t, tenant.Command("kubectl", "audits", "console", "--no-browser"), "status of 403")
	p.see("#findings", "You may not read these records")
	p.enter("#findings input", tenant.Namespace)
	p.see("#namespace", tenant.Namespace)
	p.see("#findings", "gave admin to "+tenant.Name)

	p.do(chromedp.Evaluate[chromedp.Void](`location.href = '../proxy?namespace=' + new URLSearchParams(location.search).get('namespace') + '&range=7d'`))
	p.see("#range", "Last 7 days")
	p.see("#total", "record")
}

func TestConsoleShowsAnOldLogAtFirstSight(t *testing.T) {
	log := strings.ReplaceAll(readFile(t, filepath.Join(root, "artifacts", "sample-audit.jsonl")), `Timestamp":"2026-`, `Timestamp":"2025-`)
	p, _ := openConsole(t, cluster.Admin.Command("kube-audits", "standalone", "--data-dir", t.TempDir(), "--secure-port=0",
		"--import", writeFile(t, filepath.Join(t.TempDir(), "old.jsonl"), log)))
	p.see("#changes", "deleted deployment shop/web")
	p.click("#pages [data-key=records]")
	p.seeTotal(strings.Count(log, "\n"))
}

func TestConsoleSaysWhenClickHouseIsDown(t *testing.T) {
	gone, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer gone.Close()
	go func() {
		for connection, err := gone.Accept(); err == nil; connection, err = gone.Accept() {
			connection.Close()
		}
	}()
	p, _ := openConsole(t, cluster.Admin.Command("kube-audits", "standalone", "--data-dir", t.TempDir(), "--secure-port=0",
		"--clickhouse-dsn=clickhouse://"+gone.Addr().String()), "status of 503")
	p.see("#findings", "Check that kube-audits and its ClickHouse are running")
}
