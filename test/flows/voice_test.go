package flows

import (
	"testing"

	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/dvmsim"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

func TestRadioCallsAndPhoneAnswers(t *testing.T) {
	rig.InBothLayouts(t, rig.Setup{}, func(t *testing.T, w *rig.World) {
		alice := w.Server.Phone("alice").Join(w.Fire)
		w.Town.Say(1001, 101, speech.Engine)
		burst := alice.Hears(w.Radio(1001), speech.Engine)
		alice.Say(burst.Call, speech.Dispatch)
		w.Town.Hears(101, w.Alice(), speech.Dispatch)
	})
}

func TestPhoneCallsAndRadioAnswers(t *testing.T) {
	rig.InBothLayouts(t, rig.Setup{}, func(t *testing.T, w *rig.World) {
		alice, bob := w.Server.Phone("alice").Join(w.EMS), w.Server.Phone("bob").Join(w.EMS)
		alice.Say(alice.Call(w.EMS), speech.Dispatch)
		bob.Hears(alice.User(), speech.Dispatch)
		w.Town.Hears(102, w.Alice(), speech.Dispatch)
		w.Town.Say(2001, 102, speech.Medic)
		alice.Hears(w.Radio(2001), speech.Medic)
		bob.Hears(w.Radio(2001), speech.Medic)
	})
}

func TestSmokeRegroup(t *testing.T) {
	rig.InBothLayouts(t, rig.Setup{}, func(t *testing.T, w *rig.World) {
		alice, bob := w.Server.Phone("alice").Join(w.Fire), w.Server.Phone("bob").Join(w.EMS)
		id := w.Server.Regroup("incident1", w.Fire, w.EMS)
		alice.Told(id)
		bob.Told(id)
		alice.Say(alice.Call(id), speech.Dispatch)
		bob.Hears(alice.User(), speech.Dispatch)
		w.Town.Hears(101, w.Alice(), speech.Dispatch)
		w.Town.Hears(102, w.Alice(), speech.Dispatch)
		w.Town.Say(2001, 102, speech.Medic)
		alice.Hears(w.Radio(2001), speech.Medic)
		w.Town.Hears(101, 2001, speech.Medic)
		w.Server.Cancel(id)
		alice.ToldOfRemoval(id)
		bob.ToldOfRemoval(id)
	})
}

func TestSmokePatch(t *testing.T) {
	rig.InBothLayouts(t, rig.Setup{}, func(t *testing.T, w *rig.World) {
		alice, bob := w.Server.Phone("alice").Join(w.Fire), w.Server.Phone("bob").Join(w.EMS)
		w.Town.Patch(dvmsim.Patch{Name: "Patch 1", Talkgroups: []lmr.TalkgroupID{101, 102}, Repeat: true})
		id := w.Gateway.Await("/v1/regroups", rig.Object{"state": "active"})["id"].(string)
		alice.Told(id)
		bob.Told(id)
		w.Town.Say(2001, 102, speech.Medic)
		b := alice.Hears(w.Radio(2001), speech.Medic)
		bob.Hears(w.Radio(2001), speech.Medic)
		alice.Say(b.Call, speech.Dispatch)
		bob.Hears(alice.User(), speech.Dispatch)
		w.Town.Hears(101, w.Alice(), speech.Dispatch)
		w.Town.Unpatch("Patch 1")
		alice.ToldOfRemoval(id)
	})
}
