package oidc

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"math/big"
	"slices"

	"github.com/golang-jwt/jwt/v5"
)

const rsaBits = 2048 // the least that RFC 7518 §3.3 allows

var base64URL = base64.RawURLEncoding

// jwks is a JSON Web Key Set (RFC 7517 §5).
type jwks struct {
	Keys []jwk `json:"keys"`
}

type jwk struct {
	Type      string `json:"kty"`
	ID        string `json:"kid,omitempty"`
	Use       string `json:"use,omitempty"`
	Algorithm string `json:"alg,omitempty"`
	N         string `json:"n,omitempty"`
	E         string `json:"e,omitempty"`
	Curve     string `json:"crv,omitempty"`
	X         string `json:"x,omitempty"`
	Y         string `json:"y,omitempty"`
}

// jwkOf names the key by its thumbprint (RFC 7638).
func jwkOf(key *rsa.PublicKey) jwk {
	k := jwk{
		Type: "RSA", Use: "sig", Algorithm: jwt.SigningMethodRS256.Name,
		N: base64URL.EncodeToString(key.N.Bytes()), E: base64URL.EncodeToString(big.NewInt(int64(key.E)).Bytes()),
	}
	k.ID = s256(fmt.Sprintf(`{"e":%q,"kty":"RSA","n":%q}`, k.E, k.N))
	return k
}

func s256(text string) string {
	sum := sha256.Sum256([]byte(text))
	return base64URL.EncodeToString(sum[:])
}

var curves = map[string]elliptic.Curve{"P-256": elliptic.P256(), "P-384": elliptic.P384(), "P-521": elliptic.P521()}

func (k jwk) public() (jwt.VerificationKey, error) {
	decode := jwt.NewParser(jwt.WithPaddingAllowed()).DecodeSegment
	switch {
	case k.Use != "" && k.Use != "sig":
		return nil, errors.New("it is not for signatures")
	case k.Type == "RSA":
		n, errN := decode(k.N)
		e, errE := decode(k.E)
		key := &rsa.PublicKey{N: new(big.Int).SetBytes(n), E: int(new(big.Int).SetBytes(e).Int64())}
		if key.N.BitLen() < rsaBits {
			return nil, fmt.Errorf("it has %d bits, under %d", key.N.BitLen(), rsaBits)
		}
		return key, errors.Join(errN, errE)
	case k.Type == "EC" && curves[k.Curve] != nil:
		x, errX := decode(k.X)
		y, errY := decode(k.Y)
		key, err := ecdsa.ParseUncompressedPublicKey(curves[k.Curve], slices.Concat([]byte{4}, x, y))
		return key, errors.Join(errX, errY, err)
	default:
		return nil, errors.New("it is neither RSA nor on a NIST curve")
	}
}

// keyring holds keys by kid, and all of them under "" for a token that names none.
type keyring map[string][]jwt.VerificationKey

// keyring skips the keys that it cannot use, and says why in the error.
func (set jwks) keyring() (ring keyring, skipped error) {
	ring = keyring{}
	for _, k := range set.Keys {
		key, err := k.public()
		if err != nil {
			skipped = errors.Join(skipped, fmt.Errorf("key %q: %w", k.ID, err))
			continue
		}
		if ring[""] = append(ring[""], key); k.ID != "" {
			ring[k.ID] = append(ring[k.ID], key)
		}
	}
	return ring, skipped
}
