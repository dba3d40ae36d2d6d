package sstable

import "github.com/dashkv/dashkv/internal/keys"

// locate is the search of seekGE for byte order. It is faster because it builds
// no key: it tracks only how much of key the entry before has matched.
//
// It returns the offset of the first entry at or after key, and how much of that
// entry's key is not stored but shared, which is then a prefix of key. On anything
// unusual it gives up, and leaves the plain search to cope or to find the damage.
func (b *blockIter) locate(key []byte) (at, shared int, ok bool) {
	restarts := len(b.restarts) / 4
	for lo, hi := 1, restarts; lo < hi; {
		mid := int(uint(lo+hi) / 2)
		offset := b.restart(mid)
		shared, rest, size := b.peek(offset)
		if size == 0 || shared != 0 {
			return 0, 0, false
		}
		if _, before := precedes(rest, key); before {
			lo, at = mid+1, offset
		} else {
			hi = mid
		}
	}
	for matched, lastLen := 0, 0; at < len(b.entries); {
		shared, rest, size := b.peek(at)
		if size == 0 || shared > lastLen { // LevelDB shares bytes of the trailer too
			return 0, 0, false
		}
		// An entry that shares more has the byte that put the last one before key.
		if shared <= matched {
			n, before := precedes(rest, key[shared:])
			if !before {
				return at, shared, true
			}
			matched = shared + n
		}
		at += size
		lastLen = shared + len(rest)
	}
	return at, 0, true
}

// peek returns the entry at offset: its shared length, the rest of its key
// without the trailer, and its size, which is zero if it has no such form.
func (b *blockIter) peek(offset int) (shared int, rest []byte, size int) {
	if offset+3 > len(b.entries) {
		return 0, nil, 0
	}
	p := b.entries[offset:]
	shared, unshared, valueLen, n := int(p[0]), int(p[1]), int(p[2]), 3
	if shared|unshared|valueLen >= 0x80 {
		shared, unshared, valueLen, n = longLengths(p)
	}
	size = n + unshared + valueLen
	if unshared < keys.TrailerSize || size > len(p) {
		return 0, nil, 0
	}
	return shared, p[n : n+unshared-keys.TrailerSize], size
}

// precedes returns the length of the common prefix, and whether a is before b.
func precedes(a, b []byte) (int, bool) {
	n := keys.SharedLen(a, b)
	return n, n < len(b) && (n == len(a) || a[n] < b[n])
}
