package sdp

import (
	"fmt"
	"iter"
	"regexp"
	"strconv"
	"strings"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/payload"
)

const (
	staticPCMU, staticPCMA = 0, 8 // RFC 3551 §6
	amrModes               = 9
)

// Formats returns the formats to offer for some codecs, in that order. AMR-WB
// gives two: the bandwidth-efficient packing, which TS 26.179 §4.1.3 makes
// mandatory, and then the octet-aligned one. A codec that RTP does not carry here gives none.
func Formats(codecs ...codec.Codec) []payload.Format {
	var formats []payload.Format
	for _, c := range codecs {
		switch c {
		case codec.AMRWB:
			formats = append(formats, payload.Format{Codec: c, PayloadType: 97}, payload.Format{Codec: c, PayloadType: 98, OctetAligned: true})
		case codec.Opus:
			formats = append(formats, payload.Format{Codec: c, PayloadType: 111})
		case codec.PCMU:
			formats = append(formats, payload.Format{Codec: c, PayloadType: staticPCMU})
		case codec.PCMA:
			formats = append(formats, payload.Format{Codec: c, PayloadType: staticPCMA})
		}
	}
	return formats
}

var encodings = map[string]codec.Codec{
	"amr-wb/16000": codec.AMRWB, "amr-wb": codec.AMRWB,
	"opus/48000": codec.Opus, "opus/48000/2": codec.Opus,
	"pcmu/8000": codec.PCMU, "pcmu": codec.PCMU,
	"pcma/8000": codec.PCMA, "pcma": codec.PCMA,
}

// parseFormat reads a payload type, or says why we cannot use it.
func parseFormat(payloadType, rtpmap, fmtp string) (payload.Format, error) {
	number, err := strconv.ParseUint(payloadType, 10, 7)
	if err != nil {
		return payload.Format{}, fmt.Errorf("%.20q, which is no payload type", payloadType)
	}
	format := payload.Format{PayloadType: uint8(number), Codec: encodings[strings.TrimSuffix(strings.ToLower(rtpmap), "/1")]}
	switch {
	case format.Codec == codec.AMRWB:
		return withAMRParameters(format, fmtp)
	case format.Codec != 0:
	case rtpmap != "":
		return format, fmt.Errorf("%.40q", rtpmap)
	case number == staticPCMU:
		format.Codec = codec.PCMU
	case number == staticPCMA:
		format.Codec = codec.PCMA
	default:
		return format, fmt.Errorf("payload type %d", number)
	}
	return format, nil
}

// withAMRParameters applies RFC 4867 §8.1.
func withAMRParameters(format payload.Format, fmtp string) (payload.Format, error) {
	for name, value := range parameters(fmtp) {
		switch name {
		case "octet-align":
			format.OctetAligned = value != "0"
		case "crc", "robust-sorting", "interleaving":
			if value != "0" {
				return format, fmt.Errorf("AMR-WB with %s", name)
			}
		case "mode-set":
			for text := range strings.SplitSeq(value, ",") {
				mode, err := strconv.ParseUint(text, 10, 8)
				if err != nil || mode >= amrModes {
					return format, fmt.Errorf("AMR-WB with mode %.10q", text)
				}
				format.Modes |= 1 << mode
			}
		}
	}
	return format, nil
}

var looseSpace = regexp.MustCompile(`\s*([=,])\s*`)

// parameters yields the names, in lower case, and the values of an fmtp line.
func parameters(fmtp string) iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		fmtp = looseSpace.ReplaceAllString(strings.ToLower(fmtp), "$1")
		for word := range strings.FieldsSeq(strings.ReplaceAll(fmtp, ";", " ")) {
			if name, value, _ := strings.Cut(word, "="); !yield(name, value) {
				return
			}
		}
	}
}

func rtpmap(format payload.Format) string {
	text := fmt.Sprintf("%d %s/%d", format.PayloadType, format.Codec, format.ClockRate())
	if format.Codec == codec.Opus {
		text += "/2" // whatever is sent (RFC 7587 §7)
	}
	return text
}

func amrFmtp(format payload.Format) string {
	text := fmt.Sprintf("%d ", format.PayloadType)
	if format.OctetAligned {
		text += "octet-align=1;"
	}
	var modes []string
	for mode := range amrModes {
		if format.Modes&(1<<mode) != 0 {
			modes = append(modes, strconv.Itoa(mode))
		}
	}
	if len(modes) > 0 {
		text += "mode-set=" + strings.Join(modes, ",") + ";"
	}
	return text + "max-red=0" // TS 26.179 §4.1.3
}
