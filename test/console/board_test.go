package console

import (
	"fmt"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/dvmsim"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

func TestRegroupByKeyboardAlone(t *testing.T) {
	w, b := newWorld(t, "")
	b.tolerate("401", "409")
	b.do(chromedp.Navigate(address(w.Server.Host.String())))
	b.hasFocus("#token")
	b.press("wrong", kb.Enter)
	b.sees("[role=alert]", "does not know this token")
	b.inspect("sign-in")
	b.press("\b\b\b\b\b", rig.Token, kb.Enter)
	b.sees(tile(w.Office)+" h3", markup)

	b.press("/", "town 102")
	b.await(`document.querySelectorAll('.tile').length === 1`)
	b.press(kb.Enter, " ", "/", kb.Backspace)
	b.sees(tile(w.Fire), "Quiet")
	b.press(kb.Enter, kb.ArrowRight, kb.ArrowRight, " ")
	b.sees("#selection", "EMS and Fire")

	// An update leaves the focus and the selection alone, even one that moves the tile.
	w.Server.Phone("alice").Join(w.Fire)
	w.Town.Affiliate(1001, 101)
	b.sees(tile(w.Fire), "1 radio1 phone")
	other := w.Server.Regroup("other", w.Fire, w.Roads)
	b.sees(".regroup "+tile(w.Fire), "Fire")
	b.hasFocus(tile(w.Fire) + " :checked")

	b.press(kb.Enter)
	b.sees("dialog [role=status]", "already in another regroup")
	b.inspect("refusal")
	b.press("Wildfire", kb.Enter)
	b.sees("dialog [role=alert]", "already in another regroup")
	w.Server.Cancel(other)
	b.press(kb.Enter)
	b.hasFocus(`[aria-label="Regroup Wildfire"]`)
	w.Server.Await("/v1/regroups", rig.Object{"patch": "Wildfire", "groups": []string{w.EMS, w.Fire}, "preconfigured_group": w.Server.ID("incident")})
	b.sees(".regroup "+tile(w.EMS), "town 102")
	b.lacks("#selection", "")

	b.tabTo("Cancel regroup")
	b.press(kb.Enter)
	b.sees("dialog :focus", "Go back")
	b.press(kb.Tab, kb.Enter)
	w.Server.AwaitNone("/v1/regroups", nil)
	b.lacks(".regroup", "")
	b.hasFocus("#title")
	b.sees("#announcements", "Regroup Wildfire cancelled")
}

func TestCallsEmergenciesAndOutages(t *testing.T) {
	w, b := newWorld(t, "")
	b.signIn(w.Server.Host.String(), rig.Token)
	b.await(`!location.href.includes('token') && localStorage.length === 0`)

	alice, bob := w.Server.Phone("alice").Join(w.Police), w.Server.Phone("bob").Join(w.Fire)
	regroup := w.Server.Regroup("Storm", w.Fire, w.EMS)
	bob.Told(regroup)
	call := bob.Call(regroup)
	holdFloor(t, call)
	b.sees(".regroup", markup+" is talking")
	b.click(".regroup button", "Free floor")
	b.click("dialog button", "Free floor")
	b.sees(".regroup", "nobody talking")
	b.lacks("dialog", "")
	b.click(".regroup button", "End call")
	b.click("dialog button", "End call")
	rig.Ends(t, call)
	b.lacks("dialog", "")

	alice.Call(w.Police, client.CallOptions{Urgency: client.Emergency, ImplicitRequest: true})
	b.sees(".banners", "Emergency on PoliceDeclared by Alice")
	b.await(`document.title.startsWith('EMERGENCY')`)
	w.Town.Patch(dvmsim.Patch{Name: "Patch 2", Talkgroups: []lmr.TalkgroupID{103, 104}})
	b.sees(".refused", "A group is in an emergency")
	b.click(tile(w.Roads)+" h3", "")
	b.sees("#selection", "Roads")
	b.inspect("emergency")
	b.click(".banners button", "Clear emergency")
	b.click("dialog button", "Clear emergency")
	w.Server.AwaitNone("/v1/emergencies", nil)
	b.lacks(".banners", "Emergency")
	b.sees(`[aria-label="Regroup Patch 2"] `+tile(w.Police), "")
	b.lacks("dialog", "")

	b.tolerate("net::ERR_", "503")
	w.Server.Stop()
	b.sees(".banners", "connection to the server is lost")
	b.inspect("disconnected")
	w.Town.Close()
	w.Server.Start(w.Server.YAML())
	b.sees("#connection", "Live")
	b.sees(tile(w.Fire), "town 101: link down")
	b.sees("#selection", "Roads")
	b.click("nav a", "1 down")
	b.sees("tr", "Down")
	b.inspect("links")
}

func TestRolesAreOfferedOnlyWhatTheyMayDo(t *testing.T) {
	t.Parallel()
	const viewer, limited = "a-token-that-may-only-look", "a-token-for-one-link-only"
	town, s := rig.NewTown(t), rig.NewSystem(t, "county.example.org")
	s.Tokens = []string{"{name: wall, role: viewer, token: " + viewer + "}", "{name: desk, role: console, links: [town], token: " + limited + "}"}
	yaml := fmt.Sprintf("links: [%s]\ngroups:\n  - {id: %q, preconfigured_only: true}\n  - {id: %q}\n", town.AsLink("town", ""), s.ID("incident"), s.ID("office"))
	for id := 1; id <= 2; id++ {
		yaml += fmt.Sprintf("  - {id: %q, talkgroups: [{link: town, id: %d}]}\n", s.ID(fmt.Sprint("g", id)), id)
	}
	s.Start(yaml).Await("/v1/links", rig.Object{"state": "up"})
	b := newBrowser(t, s)

	b.signIn(s.Host.String(), limited)
	b.lacks("nav", "Imports")
	b.lacks(tile(s.ID("office"))+" input", "")
	b.click(tile(s.ID("g1"))+" h3", "")
	b.click(tile(s.ID("g2"))+" h3", "")
	b.click("#selection button", "Regroup")
	b.sees("dialog", "Ready to join 2 groups")
	b.inspect("regroup")
	b.click("dialog button", "Regroup")
	b.sees(".regroup button", "Cancel regroup")
	s.Await("/v1/regroups", rig.Object{"origin_name": "desk"})

	b.tolerate("net::ERR_")
	b.click("button", "Sign out")
	b.hasFocus("#token")
	b.await(`!sessionStorage.getItem('token')`)

	b.signIn(insecureHost, viewer)
	b.sees(".regroup h3", "g1 + g2")
	b.await(`!document.querySelector('.tile input') && [...document.querySelectorAll('main button')].every(e => e.textContent.startsWith('Listen'))`)
	b.click(".regroup button", "Listen")
	b.sees("#listening", "only on a secure page")
	b.click("nav a", "Mappings")
	b.sees("main", "There are no mappings")
	b.lacks("main button", "")

	b.tolerate("401")
	s.Tokens = nil
	s.Reload(yaml)
	b.sees("form", "no longer accepts your token")
}
