package sstable

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/dashkv/dashkv/internal/files"
)

// Until its whole index is loaded, a large table is searched through its index
// pages. The root is in memory, and leaves are read from the file as needed: the
// system's page cache keeps those that are hot. If a page is damaged, the whole
// index takes over. If that is damaged, the pages stay in use.

// leaf is the last one that an iterator has read.
type leaf struct {
	indexPage
	loaded bool
	number int
	window window
}

// A loaded index takes about this much for each block, with keys of usual length.
const indexBytesPerBlock = 48

// loadRoot reads the root, if the table has index pages.
func (r *Reader) loadRoot() error {
	h, ok := r.named[rootName]
	if !ok {
		return nil
	}
	contents, _, err := r.block(h, r.memory.alloc)
	if err != nil {
		return err
	}
	root, ok := parseIndexPage(contents[min(4, len(contents)):])
	if ok {
		blocks := int64(binary.LittleEndian.Uint32(contents))
		if blocks <= min(r.size, maxBlockSize) && (blocks+blocksPerPage-1)/blocksPerPage == int64(root.count()) {
			r.root = root
			r.blocks = int(blocks)
			return nil
		}
	}
	return r.corrupt(h.offset, "index page is malformed")
}

// readLeaf makes l the leaf of the given number.
func (r *Reader) readLeaf(l *leaf, number int) error {
	if l.loaded && l.number == number {
		return nil
	}
	l.loaded = false
	l.window.bytes = l.window.bytes[:0]
	h, ok := r.root.handle(number)
	if !ok || h.size > maxLeafSize {
		return r.corrupt(r.named[rootName].offset, "index page is malformed")
	}
	r.readMetaAhead(h.offset)
	contents, codec, err := r.stored(&l.window, h, 0)
	if err != nil {
		return err
	}
	l.indexPage, ok = parseIndexPage(contents)
	if !ok || codec != Plain || l.count() != min(blocksPerPage, r.blocks-number*blocksPerPage) {
		return r.corrupt(h.offset, "index page is malformed")
	}
	l.loaded, l.number = true, number
	return nil
}

// searchStored returns the block in which key lies.
func (r *Reader) searchStored(l *leaf, key []byte) (int, error) {
	size := int64(r.blocks) * indexBytesPerBlock
	if r.opts.LargeCache {
		size += int64(r.blocks) * cacheSlotSize
	}
	// Filters spare more for their size, so indexes leave them a part of the budget.
	if r.worthLoading(&r.indexUses, size, 4) {
		x, err := r.wholeIndex()
		if err == nil {
			return x.tree.Search(key), nil
		}
		if err := r.tolerateDamage(err); err != nil {
			return 0, err
		}
	}
	number := r.root.search(r.opts.Order, key)
	err := r.readLeaf(l, number)
	if err == nil {
		return number*blocksPerPage + l.search(r.opts.Order, key), nil
	}
	x, err := r.insteadOfPages(err)
	if err != nil {
		return 0, err
	}
	return x.tree.Search(key), nil
}

// storedHandle returns where block i lies.
func (r *Reader) storedHandle(l *leaf, i int) (handle, error) {
	h, err := r.handleInPages(l, i)
	if err == nil {
		return h, nil
	}
	x, err := r.insteadOfPages(err)
	if err != nil {
		return h, err
	}
	return x.handles[i], nil
}

func (r *Reader) handleInPages(l *leaf, i int) (handle, error) {
	if err := r.readLeaf(l, i/blocksPerPage); err != nil {
		return handle{}, err
	}
	h, ok := l.handle(i % blocksPerPage)
	if !ok {
		return h, r.corrupt(l.window.offset, "index page is malformed")
	}
	return h, nil
}

// insteadOfPages returns the whole index. failure is why a page could not be read.
func (r *Reader) insteadOfPages(failure error) (*index, error) {
	if err := r.tolerateDamage(failure); err != nil {
		return nil, err
	}
	return r.wholeIndex()
}

// tolerateDamage notes damage to one form of the index, for which the other can stand
// in. It returns any other failure.
func (r *Reader) tolerateDamage(failure error) error {
	if !errors.Is(failure, files.ErrCorrupt) {
		return failure
	}
	r.loading.Lock()
	defer r.loading.Unlock()
	r.noteDamage(failure)
	return nil
}

// checkPages returns an error unless the index pages, if any, say what x does.
func (r *Reader) checkPages(x *index) error {
	if r.root.count() == 0 {
		return nil
	}
	var l leaf
	for i, want := range x.handles {
		h, err := r.handleInPages(&l, i)
		if err != nil {
			return err
		}
		page, at := &l.indexPage, i%blocksPerPage
		if at == page.count()-1 { // its key is one level up
			page, at = &r.root, l.number
		}
		keyed := at < page.count()-1
		if h != want || keyed && !bytes.Equal(slices.Concat(page.prefix, page.suffix(at)), x.key(i)) {
			return r.corrupt(l.window.offset, "the index pages do not match the index")
		}
	}
	return nil
}
