package wal

import "encoding/binary"

// resume moves on to the first record that starts after the bad one, once Next
// has returned false. It reports whether there is one.
func (r *Reader) resume() bool {
	if r.err != nil || r.ending == Clean {
		return false
	}
	r.base = r.offset/blockSize*blockSize - blockSize
	r.nextBlock()
	for r.pos = int(r.offset % blockSize); len(r.block) > 0; r.nextBlock() {
		// A payload may hold bytes that look like a record. So follow the fragments'
		// lengths while they lead to another fragment, and only then try every byte.
		for aligned := true; r.pos+headerSize <= len(r.block); {
			typ, payload := parseFragment(r.block[r.pos:])
			claimed := r.pos + headerSize + int(binary.LittleEndian.Uint16(r.block[r.pos+4:]))
			switch {
			case (typ == whole || typ == first) && r.base+int64(r.pos) > r.offset:
				r.done = false
				r.ending = Clean
				return true
			case typ != unwritten:
				r.pos += headerSize + len(payload)
				aligned = true
			case aligned && claimed < len(r.block) && startsFragment(r.block[claimed:]):
				r.pos = claimed
			default:
				r.pos++
				aligned = false
			}
		}
	}
	return false
}

func startsFragment(p []byte) bool {
	typ, _ := parseFragment(p)
	return typ != unwritten
}

// Salvage calls visit with every good record of a log, and lost wherever it has to
// skip damage. An unfinished last record does not count as damage.
func (r *Reader) Salvage(visit func(record []byte) error, lost func(offset int64, problem string)) error {
	for {
		for record, ok := r.Next(); ok; record, ok = r.Next() {
			if err := visit(record); err != nil {
				return err
			}
		}
		ending, offset := r.ending, r.offset
		if r.resume() {
			lost(offset, Broken.String())
			continue
		}
		if r.err == nil && ending > Torn {
			lost(offset, ending.String())
		}
		return r.err
	}
}
