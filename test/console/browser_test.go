// Package console tests the web console in Chromium, against whole systems.
package console

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/crosspatch-iwf/crosspatch/internal/testenv"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

var screenshots = flag.String("screenshots", "", "save each screen in this `folder`: light, dark and narrow")

// insecureHost names the system in a way that the browser does not count as secure.
const insecureHost = "console.test"

// browser is Chromium with one tab. Any complaint in its console fails the test,
// which takes in uncaught exceptions and violations of the content policy.
type browser struct {
	t   *testing.T
	ctx context.Context

	mu        sync.Mutex
	tolerated []string
}

func newBrowser(t *testing.T, s *rig.System) *browser {
	t.Helper()
	options := slices.Concat(chromedp.DefaultExecAllocatorOptions[:], []chromedp.ExecAllocatorOption{
		chromedp.ExecPath(testenv.Tool(t, "chromium")), chromedp.DisableGPU, chromedp.StartTimeout(2 * rig.Patience),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", fmt.Sprintf("MAP %s %s, MAP * ~NOTFOUND, EXCLUDE %[2]s", insecureHost, s.Host)),
	})
	allocator, stop := chromedp.NewExecAllocator(context.WithoutCancel(t.Context()), options...)
	ctx, closeTab := chromedp.NewContext(allocator)
	b := &browser{t: t, ctx: ctx}
	var watching sync.WaitGroup
	t.Cleanup(func() {
		closeTab()
		stop()
		watching.Wait()
	})
	messages := chromedp.Console(ctx)
	watching.Go(func() {
		for m, err := range messages {
			if err != nil {
				return
			}
			b.judge(m)
		}
	})
	b.do(chromedp.EmulateViewport(1280, 800))
	return b
}

// tolerate allows the browser's own note of a failed request, such as "409" for a refusal that the test asks for.
func (b *browser) tolerate(failures ...string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.tolerated = append(b.tolerated, failures...)
}

func (b *browser) judge(m chromedp.ConsoleMessage) {
	b.mu.Lock()
	defer b.mu.Unlock()
	expected := m.Source == "network" && slices.ContainsFunc(b.tolerated, func(s string) bool { return strings.Contains(m.Text, s) })
	if !expected && m.Type != chromedp.ConsoleDebug && m.Type != chromedp.ConsoleInfo {
		b.t.Errorf("the browser says %v (%s:%d)", m, m.URL, m.Line+1)
	}
}

func run[T any](b *browser, action chromedp.Action[T]) T {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, rig.Patience)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	rig.Must(b.t, err)
	return result
}

func (b *browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	run(b, chromedp.Steps(steps...))
}

func quote(text string) string {
	quoted, _ := json.Marshal(text)
	return string(quoted)
}

// await waits until an expression is true. One that throws, as during a reload, is not true yet.
func (b *browser) await(format string, args ...any) {
	b.t.Helper()
	expression, held := fmt.Sprintf(format, args...), false
	ctx, cancel := context.WithTimeout(b.ctx, 2*rig.Patience)
	defer cancel()
	defer func() {
		if !held {
			text, _ := chromedp.Run(ctx, chromedp.Evaluate[string](`document.body.innerText.slice(0, 3000)`))
			b.t.Logf("the page says:\n%s", text)
		}
	}()
	rig.Eventually(b.t, expression, func() bool {
		held, _ = chromedp.Run(ctx, chromedp.Evaluate[bool]("Boolean("+expression+")"))
		return held
	})
}

// showing is the expression for the first visible element that matches a selector and holds a text.
func showing(selector, text string) string {
	return fmt.Sprintf(`[...document.querySelectorAll(%s)].find(e => e.checkVisibility({visibilityProperty: true}) && e.textContent.includes(%s))`, quote(selector), quote(text))
}

func (b *browser) sees(selector, text string) {
	b.t.Helper()
	b.await("%s", showing(selector, text))
}

func (b *browser) lacks(selector, text string) {
	b.t.Helper()
	b.await("!%s", showing(selector, text))
}

// click uses the mouse, so it misses what something else covers.
func (b *browser) click(selector, text string) {
	b.t.Helper()
	b.await(`(e => e && e.closest('dialog') === document.querySelector('dialog[open]'))(%s)`, showing(selector, text))
	at := run(b, chromedp.Evaluate[[2]float64](fmt.Sprintf(`(e => {
		e.scrollIntoView({block: 'center'});
		const box = e.getBoundingClientRect();
		return [box.x + box.width / 2, box.y + box.height / 2];
	})(%s)`, showing(selector, text))))
	b.do(chromedp.MouseClickXY(at[0], at[1]))
}

// press types as a keyboard does. chromedp.KeyEvent would send the character even when the page has taken the key.
func (b *browser) press(keys ...string) {
	b.t.Helper()
	for _, key := range strings.Join(keys, "") {
		events := kb.Encode(key)
		down, up := events[0], events[len(events)-1]
		down.Text = events[len(events)-2].Text
		for _, event := range []*input.DispatchKeyEventParams{down, up} {
			_, err := chromedp.Call(b.ctx, input.DispatchKeyEvent, *event)
			rig.Must(b.t, err)
		}
	}
}

// hasFocus waits until the focus is on, or in, an element that matches a selector.
func (b *browser) hasFocus(selector string) {
	b.t.Helper()
	b.await(`document.activeElement.closest(%s)`, quote(selector))
}

// tabTo presses Tab until it reaches the control whose text starts so.
func (b *browser) tabTo(text string) {
	b.t.Helper()
	for range 10 {
		b.press(kb.Tab)
		if run(b, chromedp.Evaluate[bool](`document.activeElement.textContent.startsWith(`+quote(text)+`)`)) {
			return
		}
	}
	b.t.Fatalf("Tab does not reach %q", text)
}

func address(host string) string { return "http://" + host + ":8080/" }

// signIn gives the token in the address, and waits for the board.
func (b *browser) signIn(host, token string) {
	b.t.Helper()
	b.do(chromedp.Navigate(address(host) + "#token=" + token))
	b.sees("#connection", "Live")
}

// inspect checks what every screen must meet, and saves it if -screenshots is given.
func (b *browser) inspect(name string) {
	b.t.Helper()
	unnamed := run(b, chromedp.Evaluate[[]string](`[...document.querySelectorAll('a, button, input, select')]
		.filter(e => !e.ariaLabel && ![...e.labels ?? [], ...e.matches('a, button') ? [e] : []].some(l => l.textContent.trim())).map(e => e.outerHTML)`))
	if len(unnamed) > 0 {
		b.t.Errorf("%s has controls with no name for a screen reader: %v", name, unnamed)
	}
	b.save(name, "light")
	b.save(name, "dark")
	b.do(chromedp.EmulateViewport(360, 740))
	if over := run(b, chromedp.Evaluate[int](`document.documentElement.scrollWidth - innerWidth`)); over > 0 {
		b.t.Errorf("%s is %d px too wide for a phone", name, over)
	}
	b.save(name, "auto")
	b.do(chromedp.EmulateViewport(1280, 800))
}

func (b *browser) save(name, theme string) {
	b.t.Helper()
	if *screenshots != "" {
		run(b, chromedp.Evaluate[string](`document.documentElement.dataset.theme = `+quote(theme)))
		file := filepath.Join(*screenshots, name+"-"+strings.Replace(theme, "auto", "narrow", 1)+".png")
		rig.Must(b.t, os.WriteFile(file, run(b, chromedp.CaptureScreenshot()), 0o600))
	}
}
