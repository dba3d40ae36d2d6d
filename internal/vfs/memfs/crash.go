package memfs

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"slices"
)

// A fate says how much of what was not synced reaches the disk.
type fate int

const (
	keepNone fate = iota
	keepAll
	keepPrefix // in order, up to some point
	keepSome   // in any order
)

func pick[T any](r *rand.Rand, from ...T) T { return from[r.IntN(len(from))] }

// Clone returns the file system as a killed process would leave it. Every byte and name
// is there, but a later Crash can still lose those that were not synced. Like Crash, it
// keeps the traits, but no hooks, handles or locks.
func (m *FS) Clone() *FS {
	m.mu.Lock()
	defer m.mu.Unlock()
	twins := map[*node]*node{nil: nil}
	var twin func(*node) *node
	twin = func(n *node) *node {
		t, known := twins[n]
		if known {
			return t
		}
		t = &node{names: maps.Clone(n.names), durable: maps.Clone(n.durable)}
		t.content = content{data: n.freeze(), shared: true, clean: n.clean, disk: n.disk}
		twins[n] = t
		for _, names := range []map[string]*node{t.names, t.durable} {
			for name, child := range names {
				names[name] = twin(child)
			}
		}
		return t
	}
	image := New()
	image.traits = m.traits
	image.root = twin(m.root)
	for _, c := range m.journal {
		entries := make([]entry, len(c.entries))
		for i, e := range c.entries {
			entries[i] = entry{dir: twin(e.dir), name: e.name, node: twin(e.node)}
		}
		image.journal = append(image.journal, change{entries: entries, synced: c.synced})
	}
	return image
}

// Crash returns what a power cut could leave, and does not disturb m. The same
// state and seed give the same image.
//
// Each unsynced change to a directory is kept or lost on its own. A file with
// unsynced bytes has any length between its old and its new one, and each of
// its dirty pages is old, new or torn. Bytes that never arrived read as zeros.
func (m *FS) Crash(seed uint64) *FS {
	image := m.Clone()
	r := rand.New(rand.NewPCG(seed, 0))
	names := pick(r, keepNone, keepAll, keepPrefix, keepSome, keepSome)
	prefix := r.IntN(len(image.journal) + 1)
	for i, c := range image.journal {
		if c.synced || names == keepAll || names == keepPrefix && i < prefix || names == keepSome && r.IntN(2) == 0 {
			for _, e := range c.entries {
				e.applyTo(e.dir.durable)
			}
		}
	}
	image.journal = nil

	seen := map[*node]bool{}
	var restart func(n *node)
	restart = func(n *node) {
		if seen[n] {
			return
		}
		seen[n] = true
		n.names = maps.Clone(n.durable)
		data := n.disk
		if !same(n.data, n.clean) {
			data = n.writeBack(n.data, pick(r, keepNone, keepAll, keepPrefix, keepSome), r)
		}
		n.content = content{data: data, shared: true, clean: data, disk: data}
		for _, name := range slices.Sorted(maps.Keys(n.names)) {
			restart(n.names[name])
		}
	}
	restart(image.root)
	return image
}

// same is a quick test that a and b are one slice.
func same(a, b []byte) bool { return len(a) == len(b) && (len(a) == 0 || &a[0] == &b[0]) }

// writeBack returns what the disk holds after some dirty pages of data are written to
// it. f says which. data must come from freeze. r may be nil for keepAll.
func (c *content) writeBack(data []byte, f fate, r *rand.Rand) []byte {
	switch {
	case f == keepNone:
		return c.disk
	case f == keepAll && same(c.disk, c.clean):
		return data
	}
	size, pageSize := len(data), 4096
	if f != keepAll {
		short := min(len(data), len(c.disk))
		long := max(len(data), len(c.disk))
		size = pick(r, size, size, short+r.IntN(long-short+1))
		pageSize = pick(r, 512, 4096)
	}
	disk := make([]byte, size)
	copy(disk, c.disk)

	// A span is the changed part of a page, so that a tear falls among the few
	// bytes that matter even in a large zero-filled file.
	type span struct{ from, to int }
	var dirty []span
	old := make([]byte, pageSize)
	for at, end := 0, min(size, len(data)); at < end; at += pageSize {
		page := data[at:min(at+pageSize, end)]
		n := copy(old, c.clean[min(at, len(c.clean)):])
		clear(old[n:])
		if bytes.Equal(page, old[:len(page)]) {
			continue
		}
		from, to := 0, len(page)
		for page[from] == old[from] {
			from++
		}
		for page[to-1] == old[to-1] {
			to--
		}
		dirty = append(dirty, span{from: at + from, to: at + to})
	}
	if f == keepPrefix && len(dirty) > 0 {
		dirty = dirty[:1+r.IntN(len(dirty))]
	}
	for i, s := range dirty {
		start := s.from - s.from%pageSize
		end := min(s.from-s.from%pageSize+pageSize, len(data))
		switch {
		case f == keepSome && r.IntN(3) == 0:
			continue
		case f == keepSome && r.IntN(4) == 0, f == keepPrefix && i == len(dirty)-1:
			end = s.from + r.IntN(s.to-s.from+1)
		}
		copy(disk[start:], data[start:end])
	}
	return disk
}
