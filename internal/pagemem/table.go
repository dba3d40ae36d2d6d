package pagemem

// Table maps page ids to their owner's records. It is a Robin Hood hash
// table: an insert takes the slot of any entry that is nearer to its home, so
// probes stay short and a miss can stop early. Deletes shift entries back and
// leave no tombstones. The zero Table is empty. It is not for concurrent use.
type Table[T any] struct {
	slots []slot[T] // a power of two of them, at most 3/4 full
	count int
}

type slot[T any] struct {
	id    ID
	value *T
	probe uint32 // 1 + the distance from home; 0 if the slot is empty
}

// home uses middle bits, since callers shard by the top ones.
func (t *Table[T]) home(id ID) int { return int(id.Hash()>>24) & (len(t.slots) - 1) }

func (t *Table[T]) next(i int) int { return (i + 1) & (len(t.slots) - 1) }

func (t *Table[T]) find(id ID) int {
	if t.count == 0 {
		return -1
	}
	for i, probe := t.home(id), uint32(1); t.slots[i].probe >= probe; i, probe = t.next(i), probe+1 {
		if t.slots[i].id == id {
			return i
		}
	}
	return -1
}

// Get returns id's record, or nil.
func (t *Table[T]) Get(id ID) *T {
	if i := t.find(id); i >= 0 {
		return t.slots[i].value
	}
	return nil
}

// Add inserts an id that is not present.
func (t *Table[T]) Add(id ID, value *T) {
	if t.count >= len(t.slots)/4*3 {
		old := t.slots
		t.slots = make([]slot[T], max(16, 2*len(old)))
		t.count = 0
		for _, s := range old {
			if s.probe != 0 {
				t.Add(s.id, s.value)
			}
		}
	}
	t.count++
	s := slot[T]{id, value, 1}
	for i := t.home(id); ; i = t.next(i) {
		if t.slots[i].probe < s.probe {
			s, t.slots[i] = t.slots[i], s
			if s.probe == 0 {
				return
			}
		}
		s.probe++
	}
}

// Delete removes id if it is present.
func (t *Table[T]) Delete(id ID) {
	i := t.find(id)
	if i < 0 {
		return
	}
	t.count--
	for j := t.next(i); t.slots[j].probe > 1; i, j = j, t.next(j) {
		t.slots[i] = t.slots[j]
		t.slots[i].probe--
	}
	t.slots[i] = slot[T]{}
}
