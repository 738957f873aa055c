package flows

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
	"github.com/crosspatch-iwf/crosspatch/test/internal/sipp"
)

func TestSIPpRegistersAffiliatesCallsAndRegroups(t *testing.T) {
	w := world(t, rig.Setup{Groups: map[string]string{"fire": "release: {hang_time: 1s}"}})
	host, dir := rig.Host(), t.TempDir()
	scenario := func(name, server, action string) sipp.Scenario {
		return sipp.Scenario{
			File: "testdata/" + name + ".xml", Server: server, Host: host, Dir: dir, Args: []string{"-au", "alice", "-ap", rig.Password},
			Keys: map[string]string{"user": "alice", "domain": w.Server.Domain, "action": action},
		}
	}
	server := w.Server.Address("udp")
	if received := sipp.Run(t, scenario("register", server, "")); !strings.HasPrefix(received[0], "SIP/2.0 401") {
		t.Fatalf("the first answer was not a challenge:\n%s", received[0])
	}
	w.Server.Await("/v1/affiliations", rig.Object{"user": w.Server.ID("alice"), "group": w.Fire})
	bob := w.Server.Phone("bob", coding(pcmu)).Join(w.Fire, w.EMS)

	square := bytes.Repeat([]byte{0x90, 0x90, 0x90, 0x90, 0x10, 0x10, 0x10, 0x10}, 500)
	rig.Must(t, os.WriteFile(filepath.Join(dir, "speech.ulaw"), square, 0o600))
	call := sipp.Start(t, scenario("call", server, ""))
	var heard []byte
	for _, f := range hear(t, bob, w.Server.ID("alice")).Frames {
		heard = append(heard, f.Data...)
	}
	if got := bytes.Count(heard, square[:160]); got != len(square)/160 {
		t.Errorf("bob heard %d of SIPp's %d packets", got, len(square)/160)
	}
	onAir(t, w, 101, 7001)
	call.Wait()

	w.Server.AwaitNone("/v1/calls", running)
	answer := sipp.Start(t, scenario("answer", "udp://", ""))
	key(t, w, 1001, 101, short)
	answer.Wait()

	sipp.Run(t, scenario("regroup", server, "create"))
	bob.Told(w.Server.ID("incident42"))
	sipp.Run(t, scenario("regroup", server, "remove"))
	rig.Next(bob, func(n client.RegroupNotice) bool { return n.Removed })
}

func TestSIPpRegistersAndAffiliatesOverTCP(t *testing.T) {
	w := world(t, rig.Setup{})
	sipp.Run(t, sipp.Scenario{
		File: "testdata/register.xml", Server: w.Server.Address("tcp"), Args: []string{"-au", "bob", "-ap", rig.Password},
		Keys: map[string]string{"user": "bob", "domain": w.Server.Domain},
	})
}
