package db

import (
	"bytes"
	"errors"
	"fmt"
	"iter"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"
)

// This file gives the model, linearizability, crash and fault tests their steps
// for batches, ingests and GetMany.

func streamOf(changes []Change) iter.Seq2[Change, error] {
	return func(yield func(Change, error) bool) {
		for _, c := range changes {
			if !yield(c, nil) {
				return
			}
		}
	}
}

// shipped returns b, or a copy that was read back or marshalled.
func (m *model) shipped(b *Batch) *Batch {
	twin := new(Batch)
	switch n := m.rng.IntN(4); {
	case n == 0:
		for c, err := range b.All() {
			must(m.t, err)
			twin.addChange(c)
		}
	case n == 1 && len(b.relative) == 0:
		data, err := b.MarshalBinary()
		must(m.t, errors.Join(err, twin.UnmarshalBinary(data)))
	default:
		return b
	}
	return twin
}

// ingest does other work in the middle of its input, ingests too, and may then fail.
func (m *model) ingest(depth int) {
	var names []string
	for range 1 + m.rng.IntN(400) {
		names = append(names, string(m.key()))
	}
	slices.SortFunc(names, m.compare)
	names = slices.Compact(names)
	names = names[m.rng.IntN(len(names)):]
	names = names[:1+m.rng.IntN(len(names))]
	var changes []Change
	for _, k := range names {
		c := Change{Key: []byte(k), Delete: m.rng.IntN(8) == 0}
		if !c.Delete {
			c.Value = m.value()
		}
		if !c.Delete && m.expiry && m.rng.IntN(8) == 0 {
			c.Deadline = m.clock.now().Add(time.Duration(1+m.rng.IntN(300)) * time.Millisecond)
		}
		changes = append(changes, c)
	}
	var failure error
	if m.rng.IntN(8) == 0 {
		failure = errors.New("the input has failed")
	}
	err := m.db.IngestChanges(func(yield func(Change, error) bool) {
		streamOf(changes)(yield)
		for range m.rng.IntN(4) {
			m.interruptIngest(depth)
		}
		if failure != nil {
			yield(Change{}, failure)
		}
	})
	needErr(m.t, "IngestChanges", err, failure)
	for _, c := range changes {
		switch {
		case failure != nil:
		case c.Delete:
			delete(m.pairs, string(c.Key))
		default:
			m.pairs[string(c.Key)] = modelValue{string(c.Value), c.Deadline}
		}
	}
}

func (m *model) interruptIngest(depth int) {
	switch n := m.rng.IntN(8); {
	case n < 2 && depth < 2:
		m.ingest(depth + 1)
	case n == 2:
		o := IterOptions{From: m.key(), To: m.key()}
		must(m.t, m.db.DeleteRange(o.From, o.To))
		maps.DeleteFunc(m.pairs, func(k string, _ modelValue) bool { return m.within(k, o) })
	case n == 3:
		must(m.t, m.db.Flush())
	case n < 6:
		m.toggleSnapshot()
	default:
		m.writeBatch()
	}
	m.checkGetMany()
}

func (m *model) checkGetMany() {
	keys := make([][]byte, m.rng.IntN(20))
	for i := range keys {
		keys[i] = m.key()
	}
	values, err := m.db.GetMany(keys)
	must(m.t, err)
	for i, key := range keys {
		if want, ok := m.pairs[string(key)]; ok != (values[i] != nil) || string(values[i]) != want.value {
			m.t.Fatalf("GetMany gives %q as %.40q; want %.40q, present %v", key, values[i], want.value, ok)
		}
	}
}

// ingest sets or deletes most of the cells from from up to to.
func (c *cellClient) ingest(step *cellStep, from, to, id int) error {
	var changes []Change
	for k := from; k < to; k++ {
		switch c.rng.IntN(6) {
		case 0:
		case 1:
			step.cells[k] = 0
			changes = append(changes, Change{Key: cellKey(k), Delete: true})
		default:
			step.cells[k] = id
			changes = append(changes, Change{Key: cellKey(k), Value: []byte(strconv.Itoa(id))})
		}
	}
	return c.db.IngestChanges(streamOf(changes))
}

func (c *cellClient) getMany(into []int, from int) error {
	var keys [][]byte
	for i := range into {
		keys = append(keys, cellKey(from+i))
	}
	values, err := c.db.GetMany(keys)
	clear(into)
	for i, value := range values {
		if value != nil && err == nil {
			into[i], err = strconv.Atoi(string(value))
		}
	}
	return err
}

// ingest changes up to count keys from first on.
func (r *crashRun) ingest(first, count int, expiring bool) {
	next := *r.live
	var changes []Change
	for k := first; k < min(first+count, crashKeys); k++ {
		cell := r.newCell()
		c := Change{Key: crashKey(k), Value: cell.value()}
		if r.rng.IntN(6) == 0 {
			cell = crashCell{}
			c.Value = nil
			c.Delete = true
		} else if expiring {
			c.TTL = time.Duration(1+r.rng.IntN(400)) * time.Millisecond
			cell.deadline = r.clock.now().Add(c.TTL).UnixMilli()
		}
		next[k] = cell
		changes = append(changes, c)
	}
	r.change(next, true, func() error { return r.db.IngestChanges(streamOf(changes)) })
}

// getMany may fail, but must not take a failure for an answer.
func (r *crashRun) getMany() {
	var keys [][]byte
	for k := range crashKeys {
		keys = append(keys, crashKey(k))
	}
	values, err := r.db.GetMany(keys)
	if !r.ok(err) {
		return
	}
	for k, want := range r.live {
		gone := want.id == 0 || want.expired(r.clock.now())
		if values[k] == nil && !gone || values[k] != nil && (gone && !want.strippable || !bytes.Equal(values[k], want.value())) {
			r.fail(fmt.Errorf("GetMany gives key %d as %.8q, want %+v", k, values[k], want))
		}
	}
}

// As TestFaultAtEveryOperation, for the calls that change tables directly.
func TestFaultInBulkChanges(t *testing.T) {
	script := []crashStep{stepFill, stepIngestMany, stepBatch, stepIngest, stepGet, stepPut, stepDeleteMost, stepIngest}
	rng := rand.New(rand.NewPCG(testSeed(t), 0))
	faults := 0
	stride := 1
	if testing.Short() {
		stride = 7
	}
	for range soaked(t, 1) {
		tour := rng.Uint64()
		for at := 1 + rng.IntN(stride); !t.Failed() && faultOneRun(t, crashSetups[0], script, tour, at, rng); at += stride {
			faults++
		}
	}
	if faults < 100/stride && !t.Failed() {
		t.Errorf("only %d operations failed in turn", faults)
	}
}
