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
		// A payload may hold what looks like a record, so lengths are trusted
		// while they lead to a fragment, and only then is every byte tried.
		for aligned := true; r.pos+headerSize <= len(r.block); {
			typ, payload := parseFragment(r.block[r.pos:])
			claimed := r.pos + headerSize + int(binary.LittleEndian.Uint16(r.block[r.pos+4:]))
			switch {
			case (typ == whole || typ == first) && r.base+int64(r.pos) > r.offset:
				r.done, r.ending = false, Clean
				return true
			case typ != unwritten:
				r.pos, aligned = r.pos+headerSize+len(payload), true
			case aligned && claimed < len(r.block) && startsFragment(r.block[claimed:]):
				r.pos = claimed
			default:
				r.pos, aligned = r.pos+1, false
			}
		}
	}
	return false
}

func startsFragment(p []byte) bool {
	typ, _ := parseFragment(p)
	return typ != unwritten
}

// Salvage visits every good record of a log, and tells lost where it had to
// skip something. An unfinished last record is no loss.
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
