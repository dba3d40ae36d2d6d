package sstable

import "github.com/dashkv/dashkv/internal/vfs"

// SampleBlockSize reads a few blocks of a table, to learn how large its writer lets
// them grow. The writer's limit is above least. f stays the caller's.
func SampleBlockSize(f vfs.Reader, name string) (least int, err error) {
	const samples = 8
	t := newFile(f, name, nil)
	_, h, err := t.footer()
	if err != nil {
		return 0, err
	}
	index, _, err := t.heapBlock(h)
	if err != nil {
		return 0, err
	}
	var handles, block blockIter
	handles.init(index, true)
	for i, e := 0, handles.from(0); e != nil && i < samples; i, e = i+1, handles.step() {
		data, _, ok := cutHandle(e.Value)
		if !ok {
			return 0, t.corrupt(h.offset, "index holds a bad block handle")
		}
		contents, _, err := t.heapBlock(data)
		if err != nil {
			return 0, err
		}
		// One large value can take a block any distance past the limit, but only the last.
		block.init(contents, true)
		for e := block.from(0); e != nil; e = block.step() {
			least = max(least, block.at)
		}
	}
	return least, nil
}
