package sipx

import (
	"bufio"
	"bytes"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strconv"
	"time"

	"github.com/emiago/sipgo/sip"
)

// We find the ends of a stream's messages ourselves (RFC 3261 18.3). sipgo's
// stream parser keeps half a message parsed, at many times its size, and
// misreads a folded header that a segment boundary happens to cut.

const readSize = 2048 // every connection holds this much, so it is small

var errUnframed = errors.New("the peer sent something that is no SIP message, or has no Content-Length")

// read passes on messages until the connection fails. A peer may idle between
// messages, but not within one, nor before its first.
func (s *stream) read(conn net.Conn, peer *x509.Certificate) (err error) {
	err = errors.New("the parser failed")
	defer s.e.survive()
	in := bufio.NewReaderSize(conn, readSize)
	if s.flow.Host == "" {
		_ = conn.SetReadDeadline(time.Now().Add(patience())) // if this fails, so does Read
	}
	for {
		failure := s.awaitMessage(in)
		if failure == nil {
			_ = conn.SetReadDeadline(time.Now().Add(patience()))
			failure = s.readMessage(in, peer)
		}
		if errors.Is(failure, os.ErrDeadlineExceeded) {
			s.e.cfg.Drops.Add(causeStalled, fmt.Errorf("%s sent no whole message", s.flow))
		}
		if failure != nil {
			return failure
		}
		_ = conn.SetReadDeadline(time.Time{})
	}
}

// awaitMessage passes over blank lines, and answers a ping (RFC 5626 3.5.1).
func (s *stream) awaitMessage(in *bufio.Reader) error {
	for in.Buffered() == 0 || !s.skipBlank(in) {
		if _, err := in.Peek(1); err != nil {
			return err
		}
	}
	return nil
}

// skipBlank reports whether something follows the blank lines that have arrived.
func (s *stream) skipBlank(in *bufio.Reader) bool {
	data, _ := in.Peek(in.Buffered())
	blank, _ := in.Discard(len(data) - len(bytes.TrimLeft(data, "\r\n")))
	if blank >= len("\r\n\r\n") {
		_ = s.write([]byte("\r\n")) // a failure closes the connection
	}
	return in.Buffered() > 0
}

// readMessage fails if it cannot tell where the next message begins. One that
// it has no room for is refused at once and passed over, as others may share the connection.
func (s *stream) readMessage(in *bufio.Reader, peer *x509.Certificate) error {
	e := s.e
	refuse := func(head []byte, cause error) {
		msg, _, _ := e.parser.ParseHeaders(head, true)
		e.unparsed(msg, cause, s.flow)
	}
	data, length, err := readHead(in)
	if errors.Is(err, sip.ErrMessageTooLarge) || errors.Is(err, errUnframed) {
		refuse(data, err)
	}
	if err != nil {
		return err
	}
	release, err := e.makeRoom(s.flow, int64(len(data))+length)
	if err != nil {
		refuse(data, err)
		_, err = io.CopyN(io.Discard, in, length)
		return err
	}
	head := len(data)
	data = slices.Grow(data, int(length))[:head+int(length)]
	_, err = io.ReadFull(in, data[head:])
	if release(); err != nil {
		return err
	}
	msg, n, err := e.parser.Parse(data, true)
	switch {
	case err != nil:
		e.unparsed(msg, err, s.flow)
	case n != len(data): // a second Content-Length disagrees
		e.unparsed(msg, errUnframed, s.flow)
	default:
		e.receive(msg, n, s.flow, peer)
		return nil
	}
	return errUnframed
}

// readHead reads up to the empty line, and returns that much and the length of the body.
func readHead(in *bufio.Reader) (head []byte, length int64, err error) {
	for !bytes.HasSuffix(head, []byte("\n\r\n")) {
		line, err := in.ReadSlice('\n')
		first := len(head) == 0
		switch head = append(head, line...); {
		case len(head) > maxHead:
			return head, 0, sip.ErrMessageTooLarge
		case errors.Is(err, bufio.ErrBufferFull):
		case err != nil:
			return nil, 0, err
		case !bytes.HasSuffix(head, []byte("\r\n")), first && !bytes.Contains(bytes.ToUpper(line), []byte("SIP/")):
			return head, 0, errUnframed
		}
	}
	length, err = contentLength(head)
	return head, length, err
}

func contentLength(head []byte) (int64, error) {
	start := 0
	for line := range bytes.Lines(head) {
		name, _, _ := bytes.Cut(line, []byte(":"))
		value := head[min(start+len(name)+1, len(head)):] // it may be folded onto the next line
		start += len(line)
		if name = bytes.TrimRight(name, " \t"); bytes.EqualFold(name, []byte("Content-Length")) || bytes.EqualFold(name, []byte("l")) {
			digits, _, _ := bytes.Cut(bytes.TrimSpace(value), []byte("\n"))
			if length, err := strconv.ParseUint(string(bytes.TrimSpace(digits)), 10, 32); err == nil {
				return int64(length), nil
			}
		}
	}
	return 0, errUnframed
}
