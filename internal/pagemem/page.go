// Package pagemem manages memory outside the Go heap, where the garbage
// collector never looks.
//
// A Region has a budget, and grows by segments that are cut into pages. It
// hands out runs of adjacent pages, so that data of any size can be searched
// in place. A run starts with a header. Whoever allocates a run frees it, once.
//
// Segments are recycled and their memory is handed back, but they are never
// unmapped: a slice that is kept too long reads stale bytes and cannot fault.
package pagemem

import (
	"fmt"

	"github.com/dashkv/dashkv/internal/files"
)

// The sizes of a page, and of the header on a run's first page.
const (
	PageSize   = 4096
	HeaderSize = 32
)

// Type says what a run holds.
type Type uint8

// The types of run.
const (
	Block Type = iota + 1 // a cached data block
	Index                 // an open table's index or filter
	Arena                 // memtable entries
	Hash                  // a Dashtable segment
	Order                 // a memtable's sorted entries
)

// ID names a run by where its contents lie on disk. It is zero for the rest.
type ID struct {
	File   files.Num
	Offset int64
}

// Hash returns a well-mixed hash of id.
func (id ID) Hash() uint64 {
	h := (uint64(id.File)*0x9e3779b97f4a7c15 ^ uint64(id.Offset)) * 0xd6e8feb86659fd93
	return (h ^ h>>32) * 0xd6e8feb86659fd93
}

const layoutVersion = 1

type header struct {
	id       ID
	typ      Type
	version  uint8
	pages    uint32
	checksum uint64 // of the fields above; catches an overrun from the run before
}

func (h *header) sum() uint64 {
	return h.id.Hash() ^ (uint64(h.pages)<<16|uint64(h.typ)<<8|uint64(h.version))*0x9e3779b97f4a7c15
}

// Run is one or more adjacent pages. The zero Run is none.
type Run struct {
	seg          *segment
	first, pages int32
}

// PagesFor returns the length of a run that holds size bytes.
func PagesFor(size int) int { return (size + HeaderSize + PageSize - 1) / PageSize }

// Pages returns the run's length.
func (r Run) Pages() int { return int(r.pages) }

func (r Run) memory() []byte {
	end := int(r.first+r.pages) * PageSize
	return r.seg.mem[int(r.first)*PageSize : end : end]
}

// Bytes returns all that follows the header. It starts out arbitrary.
func (r Run) Bytes() []byte { return r.memory()[HeaderSize:] }

func (r Run) header() *header { return &Cast[header](r.memory())[0] }

// Label writes the header, so that the run's owner can reuse it.
func (r Run) Label(typ Type, id ID) {
	h := r.header()
	*h = header{id: id, typ: typ, version: layoutVersion, pages: uint32(r.pages)}
	h.checksum = h.sum()
}

func (r Run) check() error {
	if h := r.header(); h.checksum != h.sum() || h.pages != uint32(r.pages) {
		return fmt.Errorf("page memory: the header of page %d has been overwritten", r.first)
	}
	return nil
}
