package testenv

import "testing"

// verdict notes a failure in place of failing, to show that a checker can fail.
type verdict struct {
	testing.TB
	failed bool
}

func (v *verdict) Errorf(string, ...any) { v.failed = true }

func TestCheckWellFormedFails(t *testing.T) {
	for name, capture := range map[string]Capture{
		"cut short":   {Datagrams: []Datagram{{5002, 5002, []byte("\x80\xcc\x00\x09abcdMCPT\x04\x40")}}, DecodeAs: []string{"udp.port==5002,rtcp"}},
		"no protocol": {Datagrams: []Datagram{{45001, 45002, []byte("hello")}}},
	} {
		v := &verdict{TB: t}
		if capture.CheckWellFormed(v); !v.failed {
			t.Errorf("%s: passed", name)
		}
	}
}

func TestValidateXMLFails(t *testing.T) {
	v := &verdict{TB: t}
	if ValidateXML(v, []byte(`<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><session-type/></mcpttinfo>`)); !v.failed {
		t.Error("an element out of place passed")
	}
}
