//go:build e2e

package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/chromedp"
)

var consoleLink = regexp.MustCompile(`http://127\.0\.0\.1:\d+/\?\S+`)

// page is a tab of a headless Chromium. The test fails if the browser logs an error that was not allowed.
type page struct {
	t         *testing.T
	ctx       context.Context
	downloads string

	mutex   sync.Mutex
	allowed []string
	logged  []string
}

// openConsole runs a command that prints the console's link, and opens that.
func openConsole(t *testing.T, command *exec.Cmd, allowed ...string) (*page, *process) {
	t.Helper()
	running := startProcess(t, command)
	running.WaitForOutput(t, "key=")
	p := newPage(t)
	p.allow(allowed...)
	p.do(chromedp.Navigate(consoleLink.FindString(running.Output(t))))
	return p, running
}

func newPage(t *testing.T) *page {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(os.Getenv("CHROMIUM")), chromedp.WindowSize(1440, 1000),
		chromedp.DisableGPU, chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("accept-lang", "en-US"))
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox)
	}
	p := &page{t: t, downloads: t.TempDir()}
	allocator, stopBrowser := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, closeTab := chromedp.NewContext(allocator)
	p.ctx = ctx
	messages := chromedp.Console(ctx)
	var reader sync.WaitGroup
	reader.Go(func() {
		for message, err := range messages {
			if err != nil {
				return
			}
			p.note(message)
		}
	})
	t.Cleanup(func() {
		closeTab()
		stopBrowser()
		reader.Wait()
		for _, text := range p.logged {
			t.Error("the browser logged:", text)
		}
	})
	_, err := chromedp.CallBrowser(ctx, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{Behavior: "allow", DownloadPath: p.downloads})
	must(t, err)
	return p
}

func (p *page) note(message chromedp.ConsoleMessage) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	for _, text := range p.allowed {
		if strings.Contains(message.Text, text) {
			return
		}
	}
	p.logged = append(p.logged, fmt.Sprint(message.Text, " at ", message.URL))
}

// allow lets the browser log these from now on. Chromium logs every answer that is not a success.
func (p *page) allow(texts ...string) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.allowed = append(p.allowed, texts...)
}

func (p *page) do(actions ...chromedp.Action[chromedp.Void]) {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, time.Minute)
	defer cancel()
	must(p.t, chromedp.Do(ctx, actions...))
}

// onNode is do for an action on one element, which the page may replace between its lookup and the action.
func (p *page) onNode(action chromedp.Action[chromedp.Void]) {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, time.Minute)
	defer cancel()
	err := chromedp.Do(ctx, action)
	for attempt := 1; attempt < 10 && err != nil && strings.Contains(err.Error(), "(-32000)"); attempt++ {
		time.Sleep(100 * time.Millisecond)
		err = chromedp.Do(ctx, action)
	}
	must(p.t, err)
}

// waitUntil waits for a JavaScript expression to be true. Its verbs are replaced with the arguments as JSON.
func (p *page) waitUntil(format string, arguments ...any) {
	p.t.Helper()
	for i, argument := range arguments {
		text, err := json.Marshal(argument)
		must(p.t, err)
		arguments[i] = string(text)
	}
	expression := fmt.Sprintf(format, arguments...)
	eventually(p.t, expression, func() error {
		screen, err := chromedp.Run(p.ctx, chromedp.Evaluate[string](`(`+expression+`) ? "" : location.href + "\n" + document.body.innerText`))
		if err == nil && screen != "" {
			return fmt.Errorf("the page is %.3000s", screen)
		}
		return err
	})
}

// see waits until an element that matches the selector has the text.
func (p *page) see(selector, text string) {
	p.t.Helper()
	p.waitUntil(`[...document.querySelectorAll(%v)].some((e) => e.checkVisibility() && e.textContent.includes(%v))`, selector, text)
}

// seeTotal waits for the table and the histogram of a query with so many records.
func (p *page) seeTotal(total int) {
	p.t.Helper()
	p.waitUntil(`!document.querySelector('[aria-busy=true]') && document.querySelector('#total b')?.textContent === String(%[1]v) &&
		[...document.querySelectorAll('.legend b')].reduce((sum, b) => sum + Number(b.textContent), 0) === %[1]v`, total)
}

func (p *page) click(selector string) {
	p.t.Helper()
	p.see(selector, "")
	p.onNode(chromedp.Click(chromedp.CSS(selector)))
}

// enter replaces the text of an input, and presses Enter.
func (p *page) enter(selector, text string) {
	p.t.Helper()
	p.click(selector)
	p.do(chromedp.Evaluate[chromedp.Void](`document.activeElement.select()`), chromedp.KeyEvent("\b"+text+"\r"))
}

// export returns the file that the page saves in a format.
func (p *page) export(format string) string {
	p.t.Helper()
	p.click("#export")
	p.click(":popover-open [data-key=" + format + "]")
	var saved []string
	eventually(p.t, "the export", func() (err error) {
		if saved, err = filepath.Glob(filepath.Join(p.downloads, "audits-*."+format)); err == nil && len(saved) == 0 {
			return os.ErrNotExist
		}
		return err
	})
	p.click(".toast button")
	return readFile(p.t, saved[0])
}
