package main

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/dashkv/dashkv/cmd/dashkv/internal/pairio"
	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/db/list"
	"github.com/dashkv/dashkv/internal/listkey"
)

// A listGuard keeps load from mixing the keys of two lists of one name, which
// would wreck both. It holds back the input's keys of a list that the database
// has already, and at the end swaps the whole list in one write.
type listGuard struct {
	d       *db.DB
	existed map[string]bool // for each list in the input, whether the database had it
	held    *scratch        // nil until it is needed
	size    map[string]int64
}

func newListGuard(d *db.DB) *listGuard {
	return &listGuard{d: d, existed: map[string]bool{}, size: map[string]int64{}}
}

// hold reports whether it took p, which the caller must then not store.
func (g *listGuard) hold(p pairio.Pair) (held bool, err error) {
	name, ok := listkey.Owner(p.Key)
	if !ok {
		return false, nil
	}
	existed, known := g.existed[string(name)]
	if !known {
		existed, err = isList(g.d, name)
		g.existed[string(name)] = existed
	}
	if err != nil || !existed {
		return false, err
	}
	if g.held == nil {
		g.held, err = newScratch()
		if err != nil {
			return false, err
		}
	}
	g.size[string(name)]++
	return true, g.held.put(p.Key, p.Value)
}

// finishLists replaces the lists that were held back, and checks the others. All else must have been stored.
func (l *loader) finishLists() error {
	g := l.lists
	if g.held != nil {
		if err := g.held.flush(); err != nil {
			return err
		}
	}
	var refused []error
	for _, name := range slices.Sorted(maps.Keys(g.existed)) {
		from := g.d
		if g.existed[name] {
			from = g.held.DB
		}
		whole, err := isWholeList(from, name)
		switch {
		case err != nil:
		case whole && g.existed[name]:
			err = l.replaceList(name)
		case g.existed[name]:
			refused = append(refused, fmt.Errorf("the input holds only part of the list %q, so the database keeps its own list of that name", name))
		case !whole:
			err = l.pairs.Doubt("the input holds only part of the list %q, and perhaps of others; load the rest before using it", name)
		}
		if err != nil {
			return err
		}
	}
	return errors.Join(refused...)
}

func isWholeList(d *db.DB, name string) (bool, error) {
	l, err := list.Open(d, name, nil)
	if err != nil {
		return false, err
	}
	whole := false // without its header, a list reads as empty
	for _, err := range l.All(list.Head) {
		if errors.Is(err, db.ErrCorrupt) {
			return false, nil
		}
		if err != nil {
			return false, err
		}
		whole = true
	}
	return whole, nil
}

func (l *loader) replaceList(name string) error {
	g := l.lists
	var b db.Batch
	body := &db.IterOptions{Prefix: listkey.Body(name, 0)}
	for old, err := range g.d.All(body) {
		if err != nil {
			return err
		}
		b.Delete(old.Key)
	}
	for p, err := range g.held.All(body) {
		if err != nil {
			return err
		}
		b.Put(p.Key, p.Value)
	}
	header, err := g.held.Get(listkey.Header(name))
	if err != nil {
		return err
	}
	b.Put(listkey.Header(name), header)
	err = g.d.Write(&b, nil)
	if errors.Is(err, db.ErrTooLarge) {
		return fmt.Errorf("the list %q is too large to replace in one write; remove it with ldelete, and load again", name)
	}
	if err != nil {
		return err
	}
	l.stored += g.size[name]
	warnf(l.c, "replaced the list %q with the one in the input", name)
	return nil
}
