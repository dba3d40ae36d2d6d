package pairio

import (
	"bytes"
	"fmt"
)

const chunkSize = 1 << 20

// A chunkBuffer collects one line or record of unknown length. It keeps chunks and
// joins them once, because a slice that grows takes several times its length:
// so input that passes the limit costs no more memory than the limit.
type chunkBuffer struct {
	limit  int
	chunks [][]byte
	before int // the bytes in chunks
	last   []byte
}

func (g *chunkBuffer) reset() {
	g.chunks = nil
	g.before = 0
	g.last = g.last[:0]
	if cap(g.last) > 2*chunkSize {
		g.last = nil
	}
}

func (g *chunkBuffer) len() int { return g.before + len(g.last) }

// add takes at most chunkSize bytes.
func (g *chunkBuffer) add(data ...byte) error {
	if len(data) > g.limit-g.len() {
		return fmt.Errorf("it is longer than the limit of %d bytes", g.limit)
	}
	if len(g.last)+len(data) > chunkSize {
		g.chunks = append(g.chunks, g.last)
		g.before += len(g.last)
		g.last = make([]byte, 0, chunkSize)
	}
	g.last = append(g.last, data...)
	return nil
}

// bytes returns all that was added, good until the next reset.
func (g *chunkBuffer) bytes() []byte {
	if len(g.chunks) > 0 {
		g.last = bytes.Join(append(g.chunks, g.last), nil)
		g.chunks = nil
		g.before = 0
	}
	return g.last
}
