package console

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

func (b *browser) preview(name, content string) {
	b.t.Helper()
	file := filepath.Join(b.t.TempDir(), name)
	rig.Must(b.t, os.WriteFile(file, []byte(content), 0o600))
	b.do(chromedp.SetUploadFiles(chromedp.CSS("[type=file]"), []string{file}))
	b.click("button", "Preview")
}

func TestImportsMappingsAndALargeBoard(t *testing.T) {
	w, b := newWorld(t, "regroup_mappings: [{patch: Declared, regroup: 'sip:declared@county.example.org'}]")
	b.tolerate("422", "412")
	b.signIn(w.Server.Host.String(), rig.Token)

	b.click("nav a", "Mappings")
	b.sees("tr", "In the configuration file")
	b.click("button", "Add a mapping")
	b.press("Patch 1/a", kb.Tab, kb.Tab, "flood", kb.Tab, kb.Tab, "office")
	b.inspect("mapping")
	b.press(kb.Enter)
	b.sees("tr", markup)
	w.Server.Await("/v1/regroup-mappings", rig.Object{"patch": "Patch 1/a", "regroup": w.Server.ID("flood"), "groups": []string{w.Office}})
	b.lacks("dialog", "")
	b.inspect("mappings")
	b.click("button", "Edit")
	w.Server.Expect(http.StatusOK, http.MethodPut, "/v1/regroup-mappings/Patch%201%2Fa", rig.Object{"patch": "Patch 1/a", "regroup": w.Server.ID("quake")})
	b.click("dialog button", "Save")
	b.sees("dialog", "Somebody changed this meanwhile")
	b.press(kb.Escape)
	b.sees("tr", "quake")
	b.click("button", "Edit")
	b.press(kb.Tab, "900", kb.Enter)
	b.sees("tr", "Supergroup 900")
	b.lacks("dialog", "")
	b.click("button", "Delete")
	b.click("dialog button", "Delete")
	w.Server.AwaitNone("/v1/regroup-mappings", rig.Object{"patch": "Patch 1/a"})
	b.lacks("dialog", "")

	b.click("nav a", "Imports")
	b.preview("bad.csv", "Decimal,Alpha Tag\n1000,Good\n<b>12</b>,Bad\n")
	b.sees("#outcome .facts", "Line3")
	b.sees("#outcome .facts", "Value<b>12</b>")
	b.inspect("import-fault")

	var list strings.Builder
	list.WriteString("Decimal,Alpha Tag\n")
	for id := range 2000 {
		fmt.Fprintf(&list, "%d,Zone %d\n", 1000+id, id)
	}
	b.preview("county.csv", list.String())
	b.sees("#outcome", "2,000 new")
	b.inspect("import-preview")
	if groups := w.Server.List("/v1/groups", rig.Object{"name": "Zone 0"}); len(groups) > 0 {
		t.Fatalf("a preview made %v", groups)
	}
	b.click("button", "Apply 2,000 changes")
	b.sees("#outcome", "Imported county.csv")

	b.click("nav a", "Board")
	b.sees("#found", "120 of 2,005")
	b.press("/", "zone 1999 2999")
	b.await(`document.querySelectorAll('.tile').length === 1`)
	b.sees(".tile", "town 2999")
}
