package db

import (
	"bytes"
	"errors"
	"math"
	"reflect"
	"testing"
	"time"
)

func changesOf(b *Batch) (all []Change, last error) {
	for c, err := range b.All() {
		if err != nil {
			return all, err
		}
		all = append(all, c)
	}
	return all, nil
}

func TestBatchReadsBack(t *testing.T) {
	k, v := []byte("k"), []byte("v")
	want := []Change{
		{Key: k, Value: v, Deadline: time.UnixMilli(1 << 41)},
		{Key: k, Value: v, TTL: time.Second},
		{Key: k, Delete: true},
		{Key: []byte{}, Value: []byte{}},
		{Key: k, Value: v, Deadline: time.Time{}.Add(1)},
		{Key: k, Value: []byte{}, TTL: math.MaxInt64},
	}
	var b Batch
	for _, c := range want {
		b.addChange(c)
	}
	r := newRig(t, Options{})
	for range 2 { // a Write must not show
		if got, err := changesOf(&b); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v, %v", got, err)
		}
		must(t, r.Write(&b, nil))
	}
	_, err := b.MarshalBinary()
	needMention(t, err, "PutTTL", "PutUntil")

	b.Delete(make([]byte, MaxKeySize+1))
	b.Put(k, v)
	if got, err := changesOf(&b); len(got) != len(want) || !errors.Is(err, ErrTooLarge) {
		t.Errorf("with an invalid change: %d changes, %v", len(got), err)
	}
	_, err = b.MarshalBinary()
	needErr(t, "MarshalBinary", err, ErrTooLarge)
}

const levelDBBatch = "\x00\x00\x00\x00\x00\x00\x00\x00\x02\x00\x00\x00" + "\x01\x01a\x02xy" + "\x00\x01b"

func TestBatchMarshalsAsLevelDB(t *testing.T) {
	r := newRig(t, Options{})
	var b, twin Batch
	empty, err := b.MarshalBinary()
	must(t, errors.Join(err, twin.UnmarshalBinary(empty), r.Write(&twin, nil)))
	b.Put([]byte("a"), []byte("xy"))
	b.Delete([]byte("b"))
	must(t, r.Write(&b, nil))
	data, err := b.AppendBinary([]byte("!"))
	if err != nil || string(data) != "!"+levelDBBatch {
		t.Fatalf("got %q, %v", data, err)
	}
	must(t, twin.UnmarshalBinary(data[1:]))
	clear(data)
	for size := range len(levelDBBatch) {
		needErr(t, "a cut batch", twin.UnmarshalBinary([]byte(levelDBBatch[:size])), ErrCorrupt)
	}
	needErr(t, "a byte too many", twin.UnmarshalBinary([]byte(levelDBBatch+"\x00")), ErrCorrupt)
	if got, err := twin.MarshalBinary(); err != nil || string(got) != levelDBBatch {
		t.Fatalf("bad bytes have changed the batch to %q, %v", got, err)
	}

	b.PutUntil([]byte("c"), nil, r.clock.now().Add(time.Second))
	data, err = b.MarshalBinary()
	must(t, errors.Join(err, twin.UnmarshalBinary(data), r.Write(&twin, nil)))
	needKeys(t, r, "a", "c")
	closeChecked(t, r.DB) // which fails unless the format has switched
}

func TestBatchGrow(t *testing.T) {
	key, value := nthKey(0), noise(0, 100)
	var b Batch
	b.Grow(-1)
	b.Grow(100 * (len(key) + len(value) + 3))
	room := cap(b.data)
	if b.Len() != 0 || b.Size() != 0 {
		t.Errorf("Len %d, Size %d", b.Len(), b.Size())
	}
	for range 100 {
		b.Put(key, value)
	}
	if cap(b.data) != room {
		t.Errorf("it has grown from %d to %d bytes", room, cap(b.data))
	}
}

func FuzzBatchUnmarshal(f *testing.F) {
	f.Add([]byte(levelDBBatch))
	f.Add([]byte(levelDBBatch[:12] + "\x02\x01a\x0812345678\x02\x00\x01x"))
	f.Fuzz(func(t *testing.T, data []byte) {
		var b Batch
		if b.UnmarshalBinary(data) != nil {
			return
		}
		changes, err := changesOf(&b)
		again, marshalErr := b.MarshalBinary()
		must(t, errors.Join(err, marshalErr))
		if len(changes) != b.Len() || !bytes.Equal(again[8:], data[8:]) {
			t.Errorf("%d of %d changes; marshalled as %q", len(changes), b.Len(), again)
		}
	})
}
