package iterator

// IteratorIndexer walks the parts of a sorted whole.
type IteratorIndexer interface {
	CommonIterator
	// Get returns a new iterator over the current part, or nil.
	Get() Iterator
}

// NewIndexedIterator returns an iterator over all of index's parts, and takes
// index over. Unless strict is set, it passes over a part that is damaged.
func NewIndexedIterator(index IteratorIndexer, strict bool) Iterator {
	return &indexed{composite: composite{strict: strict}, index: index}
}

type indexed struct {
	composite
	index IteratorIndexer
	part  Iterator // at a pair, or nil
}

func (x *indexed) Valid() bool { return x.part != nil }

func (x *indexed) First() bool {
	return x.ready() && x.enter(x.index.First(), Iterator.First, x.index.Next, Iterator.First)
}

func (x *indexed) Last() bool {
	return x.ready() && x.enter(x.index.Last(), Iterator.Last, x.index.Prev, Iterator.Last)
}

func (x *indexed) Seek(key []byte) bool {
	seek := func(part Iterator) bool { return part.Seek(key) }
	return x.ready() && x.enter(x.index.Seek(key), seek, x.index.Next, Iterator.First)
}

func (x *indexed) Next() bool { return x.step(Iterator.Next, x.index.Next, Iterator.First) }

func (x *indexed) Prev() bool { return x.step(Iterator.Prev, x.index.Prev, Iterator.Last) }

func (x *indexed) step(move func(Iterator) bool, advance func() bool, edge func(Iterator) bool) bool {
	if x.ready() && x.part != nil && x.try(move) {
		return true
	}
	return x.err == nil && x.enter(advance(), edge, advance, edge)
}

// enter makes a move in the index's part, if the index has found one. While that
// comes to no pair, it advances the index and starts at the edge of the next part.
func (x *indexed) enter(found bool, move func(Iterator) bool, advance func() bool, edge func(Iterator) bool) bool {
	x.leave()
	for ; found; found = advance() {
		x.part = x.index.Get()
		if x.part != nil && x.try(move) {
			return true
		}
		if x.err != nil {
			return false
		}
		move = edge
	}
	x.noteError(x.index.Error(), false)
	return false
}

// try makes a move in the current part, and leaves the part if that fails.
func (x *indexed) try(move func(Iterator) bool) bool {
	if move(x.part) {
		return true
	}
	x.noteError(x.part.Error(), true)
	x.leave()
	return false
}

func (x *indexed) leave() {
	if x.part != nil {
		x.part.Release()
		x.part = nil
	}
}

func (x *indexed) Key() []byte {
	if x.part == nil {
		return nil
	}
	return x.part.Key()
}

func (x *indexed) Value() []byte {
	if x.part == nil {
		return nil
	}
	return x.part.Value()
}

func (x *indexed) Release() {
	x.leave()
	x.index.Release()
	x.composite.Release()
}
