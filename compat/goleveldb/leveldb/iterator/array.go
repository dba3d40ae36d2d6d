package iterator

// BasicArray is a sorted array.
type BasicArray interface {
	Len() int
	// Search returns the index of the first key at or after key, or Len.
	Search(key []byte) int
}

// Array is a sorted array of pairs.
type Array interface {
	BasicArray
	Index(i int) (key, value []byte)
}

// ArrayIndexer is a sorted array of iterators.
type ArrayIndexer interface {
	BasicArray
	Get(i int) Iterator
}

// NewArrayIterator returns an iterator over array.
func NewArrayIterator(array Array) Iterator {
	return &pairCursor{arrayCursor{array: array, at: -1}, array}
}

// NewArrayIndexer returns an index for NewIndexedIterator.
func NewArrayIndexer(array ArrayIndexer) IteratorIndexer {
	return &indexCursor{arrayCursor{array: array, at: -1}, array}
}

// NewEmptyIterator returns an iterator with no pairs, whose Error is err.
func NewEmptyIterator(err error) Iterator {
	return &pairCursor{arrayCursor{status: status{err: err}, array: noPairs{}}, noPairs{}}
}

type noPairs struct{}

func (noPairs) Len() int                      { return 0 }
func (noPairs) Search([]byte) int             { return 0 }
func (noPairs) Index(int) (key, value []byte) { return nil, nil }

type arrayCursor struct {
	status
	array BasicArray
	at    int // from -1 to Len
}

func (c *arrayCursor) Valid() bool { return !c.Released() && c.inside() }

func (c *arrayCursor) inside() bool { return 0 <= c.at && c.at < c.array.Len() }

func (c *arrayCursor) First() bool { return c.ready() && c.moveTo(0) }

func (c *arrayCursor) Last() bool { return c.ready() && c.moveTo(c.array.Len()-1) }

func (c *arrayCursor) Seek(key []byte) bool { return c.ready() && c.moveTo(c.array.Search(key)) }

func (c *arrayCursor) Next() bool { return c.ready() && c.moveTo(c.at+1) }

func (c *arrayCursor) Prev() bool { return c.ready() && c.moveTo(c.at-1) }

func (c *arrayCursor) moveTo(i int) bool {
	c.at = min(max(i, -1), c.array.Len())
	return c.Valid()
}

type pairCursor struct {
	arrayCursor
	pairs Array
}

// pair outlasts Release, as goleveldb's does.
func (c *pairCursor) pair() (key, value []byte) {
	if !c.inside() {
		return nil, nil
	}
	return c.pairs.Index(c.at)
}

func (c *pairCursor) Key() []byte {
	key, _ := c.pair()
	return key
}

func (c *pairCursor) Value() []byte {
	_, value := c.pair()
	return value
}

type indexCursor struct {
	arrayCursor
	parts ArrayIndexer
}

func (c *indexCursor) Get() Iterator {
	if !c.Valid() {
		return nil
	}
	return c.parts.Get(c.at)
}
