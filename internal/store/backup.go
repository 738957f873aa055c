package store

import (
	"bufio"
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

// A backup is the same whichever store it came from. Numbers are 32-bit big-endian.
//
//	"crosspatch backup\n"
//	format version
//	number of entries
//	for each entry, its table, key and value, each as a length and that many bytes
//	SHA-256 of all the above
const backupMagic = "crosspatch backup\n"

// Backup writes the content of s as of one moment. The store may be in use,
// and a slow w does not hold up its commits.
func Backup(ctx context.Context, w io.Writer, s Store) error {
	entries, err := s.Snapshot(ctx)
	if err != nil {
		return fmt.Errorf("reading the store: %w", err)
	}
	hash := sha256.New()
	out := bufio.NewWriter(io.MultiWriter(w, hash))
	record := binary.BigEndian.AppendUint32([]byte(backupMagic), FormatVersion)
	record = binary.BigEndian.AppendUint32(record, uint32(len(entries)))
	_, err = out.Write(record)
	for i := 0; i < len(entries) && err == nil; i++ {
		record = appendField(appendField(appendField(record[:0], entries[i].Table), entries[i].Key), entries[i].Value)
		if err = ctx.Err(); err == nil {
			_, err = out.Write(record)
		}
	}
	if err == nil {
		err = out.Flush()
	}
	if err == nil {
		_, err = w.Write(hash.Sum(nil))
	}
	if err != nil {
		return fmt.Errorf("writing the backup: %w", err)
	}
	return nil
}

func appendField[T string | []byte](record []byte, field T) []byte {
	return append(binary.BigEndian.AppendUint32(record, uint32(len(field))), field...)
}

// Restore replaces the content of s with a backup, in one atomic change made
// only once the whole backup has been checked. No server may be using s.
func Restore(ctx context.Context, r io.Reader, s Store) error {
	entries, err := readBackup(r)
	switch {
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("the backup is %w: it is cut short", ErrDamaged)
	case errors.Is(err, ErrDamaged):
		return fmt.Errorf("the backup is %w", err)
	case errors.Is(err, ErrNewer), errors.Is(err, ErrForeign):
		return fmt.Errorf("the backup was %w", err)
	case err != nil:
		return fmt.Errorf("reading the backup: %w", err)
	}
	old, err := s.Snapshot(ctx)
	if err != nil {
		return fmt.Errorf("reading the store: %w", err)
	}
	for i := range old {
		old[i].Value = nil
	}
	return s.Submit(append(old, entries...)...).Wait()
}

func readBackup(r io.Reader) ([]Op, error) {
	raw, hash := bufio.NewReader(r), sha256.New()
	in := backupReader{r: io.TeeReader(raw, hash)}
	if magic := in.bytes(len(backupMagic)); in.err == nil && string(magic) != backupMagic {
		return nil, fmt.Errorf("%w, or not by its backup command", ErrForeign)
	}
	if version := in.number(); in.err == nil {
		in.err = CheckVersion(uint64(version))
	}
	var entries []Op
	for n := in.number(); n > 0 && in.err == nil; n-- {
		table, key := in.field(MaxTableSize), in.field(MaxKeySize)
		entries = append(entries, Op{Table: string(table), Key: string(key), Value: in.field(MaxValueSize)})
	}
	want := hash.Sum(nil)
	if got := in.bytes(sha256.Size); in.err != nil {
		return nil, in.err
	} else if !bytes.Equal(got, want) {
		return nil, fmt.Errorf("%w: it does not match its checksum", ErrDamaged)
	}
	if _, err := raw.ReadByte(); err == nil {
		return nil, fmt.Errorf("%w: other data follows its end", ErrDamaged)
	}
	return entries, nil
}

// backupReader keeps its first error, and reads nothing after it.
type backupReader struct {
	r   io.Reader
	err error
}

func (in *backupReader) bytes(n int) []byte {
	data := make([]byte, n)
	if in.err == nil {
		_, in.err = io.ReadFull(in.r, data)
	}
	return data
}

func (in *backupReader) number() uint32 { return binary.BigEndian.Uint32(in.bytes(4)) }

func (in *backupReader) field(limit uint32) []byte {
	size := in.number()
	if in.err == nil && size > limit {
		in.err = fmt.Errorf("%w: an entry has an impossible size", ErrDamaged)
	}
	if in.err != nil {
		return nil
	}
	return in.bytes(int(size))
}
