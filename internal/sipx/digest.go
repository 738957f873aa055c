package sipx

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/icholy/digest"
)

// Why [Authenticator.Verify] failed. The first two call for a challenge, and
// only the third is a guess worth throttling.
var (
	ErrNoCredentials  = errors.New("the request has no digest credentials")
	ErrStaleNonce     = errors.New("the nonce is stale or was replayed")
	ErrBadCredentials = errors.New("the digest credentials are wrong")
)

// Algorithm is a digest's hash.
type Algorithm string

// The algorithms of RFC 3261 and RFC 8760.
const (
	MD5    Algorithm = "MD5"
	SHA256 Algorithm = "SHA-256"
)

const (
	nonceLife = 5 * time.Minute
	// nonceSlots bounds the nonces whose use is remembered. A nonce goes stale
	// early when a later one has been used in its slot.
	nonceSlots = 1 << 16
)

// Authenticator is the server's side of digest authentication (RFC 3261 22.4).
// A challenge costs it no memory. It is safe for concurrent use.
type Authenticator struct {
	realm      string
	algorithms []Algorithm
	key        []byte
	born       time.Time
	serial     atomic.Uint64

	mu   sync.Mutex
	used []nonceUse // by serial number, modulo nonceSlots
}

// nonceUse is a window of the nonce counts seen, since requests may pass each other.
type nonceUse struct {
	serial  uint64
	highest uint32
	seen    uint32 // bit n stands for highest-n
}

// NewAuthenticator returns an authenticator that offers the algorithms in the
// order given. The default is MD5 alone, since old clients trip over a second challenge.
func NewAuthenticator(realm string, algorithms ...Algorithm) *Authenticator {
	if len(algorithms) == 0 {
		algorithms = []Algorithm{MD5}
	}
	return &Authenticator{
		realm: realm, algorithms: algorithms, key: []byte(rand.Text()), born: time.Now(),
		used: make([]nonceUse, nonceSlots),
	}
}

// Challenge builds the 401 for r. cause is what Verify returned, or nil.
func (a *Authenticator) Challenge(r *Request, cause error) *sip.Response {
	stamp := binary.BigEndian.AppendUint64(nil, a.serial.Add(1))
	stamp = binary.BigEndian.AppendUint64(stamp, uint64(time.Since(a.born)))
	nonce := a.sign(stamp, r.Flow)
	res := r.Response(sip.StatusUnauthorized)
	for _, algorithm := range a.algorithms {
		challenge := digest.Challenge{
			Realm: a.realm, Nonce: nonce, Algorithm: string(algorithm), QOP: []string{"auth"},
			Stale: errors.Is(cause, ErrStaleNonce),
		}
		res.AppendHeader(sip.NewHeader("WWW-Authenticate", challenge.String()))
	}
	return res
}

// sign makes a nonce that holds only for the address that it is given to.
func (a *Authenticator) sign(stamp []byte, flow Flow) string {
	mac := hmac.New(sha256.New, a.key)
	mac.Write(stamp)
	mac.Write(flow.Remote.Addr().AsSlice())
	return hex.EncodeToString(stamp) + hex.EncodeToString(mac.Sum(nil)[:12])
}

// Verify checks r's Authorization and returns the user name in it, which it
// also does with [ErrBadCredentials]. password looks a user up. An unknown user
// fails as a wrong password does. A client that sends no qop gets one use of a nonce.
func (a *Authenticator) Verify(r *Request, password func(user string) (string, bool)) (user string, err error) {
	c := a.credentials(r)
	if c == nil {
		return "", ErrNoCredentials
	}
	// The nonce comes first, so that only who has received a challenge learns whether a guess is right.
	serial, fresh := a.open(c.Nonce, r.Flow)
	if !fresh {
		return "", ErrStaleNonce
	}
	if err := a.check(c, r, password); err != nil {
		return c.Username, err
	}
	count := uint32(1)
	if c.QOP != "" {
		count = uint32(c.Nc)
	}
	if !a.spend(serial, count) {
		return "", ErrStaleNonce
	}
	return c.Username, nil
}

func (a *Authenticator) credentials(r *Request) *digest.Credentials {
	for _, h := range r.GetHeaders("Authorization") {
		// An IMS client's first REGISTER has the header with an empty nonce (TS 24.229 5.1.1.2).
		if c, err := digest.ParseCredentials(h.Value()); err == nil && c.Realm == a.realm && c.Nonce != "" {
			return c
		}
	}
	return nil
}

func (a *Authenticator) open(nonce string, flow Flow) (serial uint64, fresh bool) {
	const stampSize = 16
	raw, err := hex.DecodeString(nonce)
	if err != nil || len(raw) < stampSize || !hmac.Equal([]byte(nonce), []byte(a.sign(raw[:stampSize], flow))) {
		return 0, false
	}
	issued := time.Duration(binary.BigEndian.Uint64(raw[8:]))
	return binary.BigEndian.Uint64(raw), time.Since(a.born)-issued < nonceLife
}

func (a *Authenticator) check(c *digest.Credentials, r *Request, password func(string) (string, bool)) error {
	algorithm := MD5
	if c.Algorithm != "" {
		algorithm = Algorithm(strings.ToUpper(c.Algorithm))
	}
	challenge := digest.Challenge{Realm: a.realm, Nonce: c.Nonce, Algorithm: string(algorithm)}
	switch {
	case !slices.Contains(a.algorithms, algorithm):
		return fmt.Errorf("%w: the algorithm was not offered", ErrBadCredentials)
	case !a.covers(c.URI, r):
		return fmt.Errorf("%w: they are for another URI", ErrBadCredentials)
	case c.QOP == "auth" && c.Nc > 0 && c.Cnonce != "":
		challenge.QOP = []string{"auth"}
	case c.QOP != "":
		return fmt.Errorf("%w: qop must be auth, with nc and cnonce", ErrBadCredentials)
	}
	secret, known := password(c.Username)
	want, err := digest.Digest(&challenge, digest.Options{
		Method: string(r.Method), URI: c.URI, Count: c.Nc, Cnonce: c.Cnonce, Username: c.Username, Password: secret,
	})
	if err != nil || subtle.ConstantTimeCompare([]byte(want.Response), []byte(strings.ToLower(c.Response))) != 1 || !known {
		return ErrBadCredentials
	}
	return nil
}

// covers accepts the Request-URI, or this server's own name or address, which SIPp sends.
func (a *Authenticator) covers(digestURI string, r *Request) bool {
	var uri sip.Uri
	if sip.ParseUri(digestURI, &uri) != nil {
		return false
	}
	if uri.Raw() != "" || uri.User != "" {
		return uri.Raw() == r.Recipient.Raw() && uri.User == r.Recipient.User && strings.EqualFold(uri.Host, r.Recipient.Host)
	}
	host := strings.Trim(uri.Host, "[]")
	ours := []string{strings.Trim(r.Recipient.Host, "[]"), a.realm, r.Flow.Local.Addr().String(), r.e.advertisedHost}
	return host != "" && slices.ContainsFunc(ours, func(name string) bool { return strings.EqualFold(name, host) })
}

// spend reports whether this is the first use of a nonce with this count.
func (a *Authenticator) spend(serial uint64, count uint32) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	use := &a.used[serial%nonceSlots]
	if use.serial > serial {
		return false
	}
	if use.serial < serial {
		*use = nonceUse{serial: serial}
	}
	if count > use.highest {
		use.seen <<= count - use.highest
		use.highest = count
	}
	bit := uint32(1) << (use.highest - count) // zero below the window
	first := bit != 0 && use.seen&bit == 0
	use.seen |= bit
	return first
}
