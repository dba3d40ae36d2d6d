package memtable

func (t *Table) Empty() bool { return t.empty() }
