package lmr

import "time"

// Analog holds the settings of a link that carries one analog channel. A zero
// field takes its default.
type Analog struct {
	// Keying says how a talker is recognised. Each kind of link has its own default.
	Keying Keying
	// VoiceLevel is the level in dBFS from which sound counts as voice. The default is -40.
	VoiceLevel float64
	// PreRoll is how much sound from before voice was detected starts the
	// transmission. The default is 200 ms.
	PreRoll time.Duration
	// HangTime is the longest gap within one received transmission. The default is 500 ms.
	HangTime time.Duration
	// TailTrim is cut from the end of each received transmission, to remove the
	// squelch tail. It delays that speech by as much. The default is none.
	TailTrim time.Duration
	// MaxTalk limits a transmission in either direction. The default is 3 min.
	MaxTalk time.Duration
	// LeadIn is silence sent ahead of our speech while the transmitter keys up. The default is none.
	LeadIn time.Duration
	// EchoGuard is how long our own transmission may go on coming back after we
	// unkey. The default is 500 ms.
	EchoGuard time.Duration
	// DTMF lists the sequences that become a [Command].
	DTMF []DTMFCommand
}

// Keying is a way to tell that someone is talking on an analog channel.
type Keying string

// The ways of keying.
const (
	KeyByPackets Keying = "packets" // the peer sends audio only while it hears a carrier
	KeyByVoice   Keying = "voice"   // the peer may send audio at any time
)

// DTMFCommand names the digits, of 0-9, A-D, * and #, that start and cancel
// the regroup that a regroup mapping calls Name. One of the two may be empty.
type DTMFCommand struct {
	Name          string
	Start, Cancel string
}
