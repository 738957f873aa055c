package store

import (
	"encoding/binary"
	"fmt"
)

// bbolt's file format, version 2, in the machine's byte order:
//
//	page            ID (8), type (2), element count (2), overflow pages (4), elements
//	branch element  key offset (4), key size (4), child page (8)
//	leaf element    flags (4), key offset (4), key size (4), value size (4)
//	bucket value    root page (8), sequence (8), and the root itself if that page is 0
const (
	pageHeaderSize, elementSize, bucketHeaderSize = 16, 16, 16

	branchPage, leafPage, freelistPage = 0x01, 0x02, 0x10
	bucketFlag                         = 0x01
	// longCount, as a free list's count, says that its first element is the count.
	longCount = 0xffff

	metaRootAt, metaFreelistAt, metaTxAt = 32, 48, 64
)

var native = binary.NativeEndian

// pageChecker checks that a file's pages form a tree that stays inside it.
// bbolt, its own Check included, trusts every count and pointer: a bad one can
// make it loop for ever or exhaust memory, which no recover can catch.
//
// It must run guarded: an offset past the end of its page is an index out of range.
type pageChecker struct {
	file     []byte
	pageSize uint64
	seen     map[uint64]bool
}

// checkPages checks the pages of the transaction tx. file ends where they do.
func checkPages(file []byte, pageSize int, tx uint64) error {
	c := pageChecker{file: file[:len(file):len(file)], pageSize: uint64(pageSize), seen: map[uint64]bool{}}
	meta := file
	if native.Uint64(meta[metaTxAt:]) != tx {
		meta = file[pageSize:]
	}
	if err := c.tree(native.Uint64(meta[metaRootAt:])); err != nil {
		return err
	}
	id := native.Uint64(meta[metaFreelistAt:])
	if id == ^uint64(0) { // we always write a free list
		return ErrForeign
	}
	return c.freelist(id)
}

// claim returns a page with its overflow, each of which may be claimed once.
func (c pageChecker) claim(id uint64) ([]byte, error) {
	if id >= uint64(len(c.file))/c.pageSize {
		return nil, badPage(id)
	}
	end := id + 1 + uint64(native.Uint32(c.file[id*c.pageSize+12:]))
	page := c.file[id*c.pageSize : end*c.pageSize : end*c.pageSize]
	for part := id; part < end; part++ {
		if c.seen[part] {
			return nil, badPage(part)
		}
		c.seen[part] = true
	}
	return page, nil
}

func (c pageChecker) tree(id uint64) error {
	page, err := c.claim(id)
	if err != nil {
		return err
	}
	if native.Uint16(page[8:]) != branchPage {
		return c.leaf(id, page)
	}
	for i := range int(native.Uint16(page[10:])) {
		element := page[pageHeaderSize+i*elementSize:]
		if uint64(native.Uint32(element))+uint64(native.Uint32(element[4:])) > uint64(len(element)) {
			return badPage(id)
		}
		if err := c.tree(native.Uint64(element[8:])); err != nil {
			return err
		}
	}
	return nil
}

func (c pageChecker) leaf(id uint64, page []byte) error {
	if native.Uint16(page[8:]) != leafPage {
		return badPage(id)
	}
	for i := range int(native.Uint16(page[10:])) {
		element := page[pageHeaderSize+i*elementSize:]
		start := uint64(native.Uint32(element[4:])) + uint64(native.Uint32(element[8:]))
		end := start + uint64(native.Uint32(element[12:]))
		value := element[start:end:end]
		var err error
		switch {
		case native.Uint32(element)&bucketFlag == 0:
		case native.Uint64(value) == 0:
			err = c.leaf(id, value[bucketHeaderSize:])
		default:
			err = c.tree(native.Uint64(value))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (c pageChecker) freelist(id uint64) error {
	page, err := c.claim(id)
	if err != nil {
		return err
	}
	count, free := uint64(native.Uint16(page[10:])), page[pageHeaderSize:]
	if count == longCount {
		count, free = native.Uint64(free), free[8:]
	}
	if native.Uint64(page) != id || native.Uint16(page[8:]) != freelistPage || count > uint64(len(free))/8 {
		return badPage(id)
	}
	for i := range count {
		if page := native.Uint64(free[8*i:]); page < 2 || page >= uint64(len(c.file))/c.pageSize {
			return badPage(id)
		}
	}
	return nil
}

func badPage(id uint64) error { return fmt.Errorf("%w: page %d is unreadable", ErrDamaged, id) }
