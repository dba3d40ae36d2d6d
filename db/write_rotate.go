package db

// To rotate the memtable is to make it immutable, hand it to the flusher, and
// start an empty one.

// maxImmutable is how many immutable memtables may wait for the flush. With only
// one, a sustained fill is a tenth slower.
const maxImmutable = 2

// canRotate reports whether there is room for another immutable memtable.
func (v *view) canRotate() bool { return len(v.mems) <= maxImmutable }

// rotateMemtable rotates the memtable, unless nothing has been written to it.
func (w *writePipeline) rotateMemtable() {
	if w.mem.log == nil {
		return
	}
	d := w.db
	w.mem.lastSeq = w.lastSeq()
	w.mem = d.newMem()
	d.views.pushMemtable(w.mem)
	d.flusher.schedule()
}

// rotateInTurn takes the write lock, and returns a memtable that holds no write
// from before the call. It waits for room, so that many callers cannot pile up
// immutable memtables. It drops the lock while it waits.
func (w *writePipeline) rotateInTurn() (*mem, error) {
	d := w.db
	w.mu.Lock()
	defer w.mu.Unlock()
	first := w.mem
	ready := func(v *view) bool { return v.canRotate() || v.mems[0] != first }
	err := d.writable()
	for err == nil && !ready(d.views.peek()) {
		w.mu.Unlock()
		err = d.flusher.await(ready)
		w.mu.Lock()
		if err == nil {
			err = d.writable()
		}
	}
	if err == nil && w.mem == first {
		w.rotateMemtable()
	}
	return w.mem, err
}

// tryRotate rotates m if it is still the mutable memtable and the write lock is
// free. It is for a caller whom the lock order forbids to wait for that lock.
func (w *writePipeline) tryRotate(m *mem) {
	if !w.mu.TryLock() {
		return
	}
	defer w.mu.Unlock()
	if w.mem == m {
		w.rotateMemtable()
	}
}

// rotateIfOverfull rotates a memtable that a huge batch has filled. Usually the
// next write does that, but there may be none for a long time.
func (w *writePipeline) rotateIfOverfull() {
	if w.mem.Size() < w.db.opts.WriteBufferSize+2*maxOvershoot {
		return
	}
	// A failed flush is no concern of this write, and the flusher reports it.
	if w.db.flusher.await((*view).canRotate) == nil {
		w.rotateMemtable()
	}
}

// flushAll returns once every write is in a table, and the only memtable is empty.
func (w *writePipeline) flushAll() error {
	w.rotateMemtable()
	return w.db.flusher.await(func(v *view) bool { return len(v.mems) == 1 })
}
