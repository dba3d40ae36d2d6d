package db

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
)

// A script is a random transaction that can be run on a database, and replayed on
// a plain array. Keys are numbers, in the database's order.
const scriptKeys = 48

type (
	scriptState [scriptKeys]string // an empty value is none
	keyMask     [scriptKeys]bool
)

type scriptOp struct {
	kind     byte // 'g'et, 'p'ut, 'd'elete or 'i'terate
	key      int
	value    string
	from, to int    // of an iterator; 0 and scriptKeys set no bound
	prefix   string // of an iterator
	moves    []scriptMove
}

type scriptMove struct {
	kind   byte // 'f'irst, 'l'ast, 's'eek, 'n'ext or 'p'rev
	target int
}

type script []scriptOp

// keyring holds the keys of a script, in order. One of them is empty.
type keyring [][]byte

func newKeyring(d *DB) keyring {
	ring := keyring{{}}
	for i := 1; i < scriptKeys; i++ {
		ring = append(ring, fmt.Appendf(nil, "%c%02d%s", 'a'+i/8, i, strings.Repeat(".", 40)))
	}
	slices.SortFunc(ring, d.order.Compare)
	return ring
}

func (ring keyring) bound(i int) []byte {
	if i == 0 || i == scriptKeys {
		return nil
	}
	return ring[i]
}

func newScript(rng *rand.Rand, name string) (s script) {
	for i := range 1 + rng.IntN(6) {
		op := scriptOp{kind: "ggppdi"[rng.IntN(6)], key: rng.IntN(scriptKeys), value: fmt.Sprint(name, "/", i), to: scriptKeys}
		if rng.IntN(2) == 0 {
			op.from = rng.IntN(scriptKeys)
			op.to = op.from + 1 + rng.IntN(scriptKeys-op.from)
		}
		if rng.IntN(4) == 0 {
			op.prefix = string(rune('a' + rng.IntN(scriptKeys/8)))
		}
		for range rng.IntN(6) {
			op.moves = append(op.moves, scriptMove{"flssnnnppp"[rng.IntN(10)], rng.IntN(scriptKeys)})
		}
		s = append(s, op)
	}
	return s
}

// run returns what the script has seen.
func (s script) run(t *Txn, ring keyring) (seen []string, err error) {
	for _, op := range s {
		switch op.kind {
		case 'g':
			var value []byte
			value, err = t.Get(ring[op.key])
			if errors.Is(err, ErrNotFound) {
				err = nil
			}
			seen = append(seen, string(value))
		case 'p':
			err = t.Put(ring[op.key], []byte(op.value))
		case 'd':
			err = t.Delete(ring[op.key])
		case 'i':
			it := t.NewIterator(&IterOptions{From: ring.bound(op.from), To: ring.bound(op.to), Prefix: []byte(op.prefix)})
			for _, m := range op.moves {
				seek := func() bool { return it.Seek(ring[m.target]) }
				map[byte]func() bool{'f': it.First, 'l': it.Last, 's': seek, 'n': it.Next, 'p': it.Prev}[m.kind]()
				seen = append(seen, string(it.Key())+string(it.Value()))
			}
			err = it.Close()
		}
		if err != nil {
			return nil, err
		}
	}
	return seen, nil
}

// replay applies the script to state. It also returns the keys that it has read.
func (s script) replay(state *scriptState, ring keyring) (seen []string, read keyMask) {
	var written keyMask
	for _, op := range s {
		switch op.kind {
		case 'g':
			seen = append(seen, state[op.key])
			read[op.key] = read[op.key] || !written[op.key]
		case 'p':
			state[op.key] = op.value
			written[op.key] = true
		case 'd':
			state[op.key] = ""
			written[op.key] = true
		case 'i':
			seen = append(seen, op.replayMoves(state, ring, &read)...)
		}
	}
	return seen, read
}

func (op *scriptOp) replayMoves(state *scriptState, ring keyring, read *keyMask) (seen []string) {
	pos := 0
	for i, m := range op.moves {
		step := 1
		switch {
		case m.kind == 'f', m.kind == 'n' && i == 0:
			pos = op.from
		case m.kind == 'l', m.kind == 'p' && i == 0:
			pos, step = op.to-1, -1
		case m.kind == 's':
			pos = min(max(m.target, op.from), op.to)
		case m.kind == 'n':
			pos = min(pos+1, op.to)
		default:
			pos = max(pos-1, op.from-1)
			step = -1
		}
		pair := ""
		for ; pos >= op.from && pos < op.to; pos += step {
			if !bytes.HasPrefix(ring[pos], []byte(op.prefix)) {
				continue
			}
			read[pos] = true
			if state[pos] != "" {
				pair = string(ring[pos]) + state[pos]
				break
			}
		}
		seen = append(seen, pair)
	}
	return seen
}

func readScriptState(src source, ring keyring) (state scriptState, err error) {
	for i, key := range ring {
		value, err := src.Get(key)
		if err != nil && !errors.Is(err, ErrNotFound) {
			return state, err
		}
		state[i] = string(value)
	}
	return state, nil
}
