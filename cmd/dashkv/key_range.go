package main

import (
	"bytes"
	"cmp"

	"github.com/urfave/cli/v2"

	"github.com/dashkv/dashkv/db"
)

// A keyRange is the keys from from up to, but not including, to, in byte order. A nil to is no end.
type keyRange struct{ from, to []byte }

func prefixRange(prefix []byte) keyRange {
	for i := len(prefix) - 1; i >= 0; i-- {
		if prefix[i] < 0xFF {
			return keyRange{prefix, append(bytes.Clone(prefix[:i]), prefix[i]+1)}
		}
	}
	return keyRange{from: prefix}
}

func (r keyRange) isEmpty() bool { return r.to != nil && bytes.Compare(r.from, r.to) >= 0 }

func (r keyRange) intersect(other keyRange) keyRange {
	if bytes.Compare(other.from, r.from) > 0 {
		r.from = other.from
	}
	if r.to == nil || other.to != nil && bytes.Compare(other.to, r.to) < 0 {
		r.to = other.to
	}
	return r
}

// count returns how many keys r holds, or limit if that is fewer and not negative.
func (r keyRange) count(c *cli.Context, d *db.DB, limit int64) (n int64, err error) {
	if r.isEmpty() {
		return 0, nil
	}
	it := d.NewIterator(&db.IterOptions{From: r.from, To: r.to})
	for n != limit && err == nil && it.Next() {
		n++
		err = interrupted(c)
	}
	return n, cmp.Or(err, it.Close())
}
