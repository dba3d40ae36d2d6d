package main

import (
	stderrors "errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/errors"
	"github.com/syndtr/goleveldb/leveldb/opt"
	"github.com/syndtr/goleveldb/leveldb/storage"
	"github.com/syndtr/goleveldb/leveldb/util"
)

var readOnly = &opt.Options{ReadOnly: true}

func misuse() {
	opening()
	recovering()
	storages()
	refusals()
	waiting()
	releasers()
	properties()
	damage()
}

// filled returns a new database with 100 pairs in a table.
func filled(name string) (*leveldb.DB, string) {
	path := filepath.Join(dir, name)
	d, err := leveldb.OpenFile(path, nil)
	must(err)
	for i := range 100 {
		must(d.Put(fmt.Appendf(nil, "key%03d", i), append(newValue(), 'v'), nil))
	}
	must(d.CompactRange(util.Range{}))
	return d, path
}

func tried(what string) func(*leveldb.DB, error) {
	return func(d *leveldb.DB, err error) {
		say(what, d != nil, err, os.IsNotExist(err), os.IsExist(err))
		if err == nil {
			must(d.Close())
		}
	}
}

func opening() {
	absent := filepath.Join(dir, "absent")
	tried("absent, read-only")(leveldb.OpenFile(absent, readOnly))
	tried("absent, must exist")(leveldb.OpenFile(absent, &opt.Options{ErrorIfMissing: true}))
	must(os.MkdirAll(absent, 0o755))
	tried("empty, read-only")(leveldb.OpenFile(absent, readOnly))
	tried("empty, must not exist")(leveldb.OpenFile(absent, &opt.Options{ErrorIfExist: true}))
	tried("there, must not exist")(leveldb.OpenFile(absent, &opt.Options{ErrorIfExist: true}))
	tried("there, must exist")(leveldb.OpenFile(absent, &opt.Options{ErrorIfMissing: true}))
	tried("no name")(leveldb.OpenFile("", nil))
	tried("nested")(leveldb.OpenFile(filepath.Join(dir, "a", "b", "c"), nil))
	tried("odd options")(leveldb.OpenFile(absent, &opt.Options{WriteBuffer: -1, BlockSize: -1, Compression: 9, BlockCacher: opt.NoCacher}))

	d, path := filled("locks")
	tried("second writer")(leveldb.OpenFile(path, nil))
	tried("reader beside a writer")(leveldb.OpenFile(path, readOnly))
	tried("repair beside a writer")(leveldb.RecoverFile(path, nil))
	tried("must not exist beside a writer")(leveldb.OpenFile(path, &opt.Options{ErrorIfExist: true}))
	must(d.Close())
	d, err := leveldb.OpenFile(path, readOnly)
	must(err)
	tried("second reader")(leveldb.OpenFile(path, readOnly))
	tried("writer beside a reader")(leveldb.OpenFile(path, nil))
	must(d.Close())
	_, err = os.Stat(filepath.Join(path, "LOG"))
	say("LOG", err)
	_, err = leveldb.OpenFile(filepath.Join(path, "LOG"), nil)
	say("a file", err != nil, errors.IsCorrupted(err))
}

// recovering calls RecoverFile with nothing to mend. Some programs open a database in no other way.
func recovering() {
	for i, o := range []*opt.Options{nil, readOnly, {ErrorIfMissing: true}, {ErrorIfExist: true}} {
		path := filepath.Join(dir, fmt.Sprint("recovering", i))
		tried("recover an absent directory")(leveldb.RecoverFile(path, o))
		tried("recover it again")(leveldb.RecoverFile(path, o))
	}
	tried("recover an empty storage")(leveldb.Recover(storage.NewMemStorage(), nil))

	d, path := filled("recovering")
	must(d.Close())
	d, err := leveldb.RecoverFile(path, readOnly)
	must(err)
	say("write after a read-only recovery", d.Put([]byte("k"), nil, nil))
	scan(d)
	must(d.Close())
}

func storages() {
	path := filepath.Join(dir, "storage")
	onDisk, err := storage.OpenFile(path, false)
	must(err)
	for _, stor := range []storage.Storage{storage.NewMemStorage(), onDisk} {
		tried("empty storage, must exist")(leveldb.Open(stor, &opt.Options{ErrorIfMissing: true}))
		d, err := leveldb.Open(stor, nil)
		must(err)
		must(d.Put([]byte("k"), []byte("v"), nil))
		tried("storage in use")(leveldb.Open(stor, nil))
		must(d.Close())
		tried("storage, must not exist")(leveldb.Open(stor, &opt.Options{ErrorIfExist: true}))
		d, err = leveldb.Recover(stor, nil)
		must(err)
		scan(d)
		must(d.Close())
		d, err = leveldb.Open(stor, readOnly)
		must(err)
		scan(d)
		must(d.Close())
	}
	tried("beside a storage")(leveldb.OpenFile(path, nil))
	storageFiles(onDisk)
	say("close storage", onDisk.Close(), onDisk.Close())
	tried("closed storage")(leveldb.Open(onDisk, nil))
	onDisk, err = storage.OpenFile(path, true)
	must(err)
	tried("read-only storage")(leveldb.Open(onDisk, readOnly))
	tried("writing to it")(leveldb.Open(onDisk, nil))
	must(onDisk.Close())
}

func storageFiles(stor storage.Storage) {
	current, err := stor.GetMeta()
	say("meta", current.Type, err, stor.SetMeta(current), stor.SetMeta(storage.FileDesc{}))
	from, to := storage.FileDesc{Type: storage.TypeTemp, Num: 900}, storage.FileDesc{Type: storage.TypeTemp, Num: 901}
	w, err := stor.Create(from)
	must(err)
	say("write", all(w.Write([]byte("text")))...)
	say("finish", w.Sync(), w.Close(), stor.Rename(from, to))
	say("list", all(stor.List(storage.TypeTemp))...)
	r, err := stor.Open(to)
	must(err)
	text := make([]byte, 3)
	_, err = r.ReadAt(text, 1)
	say("read", text, err, r.Close(), stor.Remove(to))
	_, err = stor.Open(to)
	say("removed", err)
}

// refusals makes every call on a database that is read-only or closed.
func refusals() {
	calls := func(d *leveldb.DB) {
		key, b := []byte("key001"), new(leveldb.Batch)
		say("empty writes", d.Write(nil, nil), d.Write(b, nil))
		b.Put(key, key)
		say("writes", d.Put(key, key, nil), d.Delete(key, nil), d.Write(b, nil), d.CompactRange(util.Range{}), d.SetReadOnly())
		say("transaction", all(d.OpenTransaction())...)
		say("get", all(d.Get(key, nil))...)
		say("has", all(d.Has(key, nil))...)
		say("size", all(d.SizeOf([]util.Range{{}, {Start: []byte("z"), Limit: []byte("a")}}))...)
		say("property", all(d.GetProperty("leveldb.alivesnaps"))...)
		_, err := d.GetSnapshot()
		say("snapshot, stats", err, d.Stats(new(leveldb.DBStats)))
		scan(d)
		say("close", d.Close())
	}
	d, path := filled("refusals")
	say("set read-only", d.SetReadOnly())
	calls(d)
	calls(d)
	d, err := leveldb.OpenFile(path, readOnly)
	must(err)
	calls(d)

	d, err = leveldb.OpenFile(path, nil)
	must(err)
	s, err := d.GetSnapshot()
	must(err)
	tr, err := d.OpenTransaction()
	must(err)
	must(tr.Put([]byte("lost"), nil, nil))
	must(d.Close())
	for _, r := range []reader{s, tr} {
		say("after close", all(r.Get([]byte("key001"), nil))...)
		scan(r)
	}
	say("after close", tr.Put(nil, nil, nil), tr.Commit())
	s.Release()
	tr.Discard()
	d, err = leveldb.OpenFile(path, nil)
	must(err)
	say("discarded", all(d.Has([]byte("lost"), nil))...)
	must(d.Close())
}

// waiting shows that a transaction holds up writers until it ends.
func waiting() {
	d, _ := filled("waiting")
	key := []byte("k")
	for _, end := range []func(*leveldb.Transaction) error{
		(*leveldb.Transaction).Commit,
		func(*leveldb.Transaction) error { return d.Close() },
	} {
		tr, err := d.OpenTransaction()
		must(err)
		results := make(chan error, 2)
		go func() { results <- d.Put(key, []byte("outside"), nil) }()
		go func() {
			next, err := d.OpenTransaction()
			if err == nil {
				err = next.Commit()
			}
			results <- err
		}()
		time.Sleep(50 * time.Millisecond)
		say("got past", len(results), tr.Put(key, []byte("inside"), nil))
		say("end", end(tr), <-results, <-results)
		say("then", all(d.Get(key, nil))...)
	}
}

type counter struct{ calls int }

func (c *counter) Release() { c.calls++ }

func releasers() {
	d, _ := filled("releasers")
	it, c := d.NewIterator(nil, nil), new(counter)
	it.SetReleaser(c)
	say("second releaser", panicOf(func() { it.SetReleaser(c) }))
	it.Release()
	it.Release()
	say("late releaser", c.calls, panicOf(func() { it.SetReleaser(c) }))
	must(d.Close())
}

func properties() {
	d, _ := filled("properties")
	figures := regexp.MustCompile(` *[\d.]+([µnm]?s)?`)
	for name := range strings.FieldsSeq("iostats writedelay compcount cachedblock openedtables num-files-at-level0 " +
		"num-files-at-level99 num-files-at-level num-files-at-level-1 num-files-at-level1x unknown") {
		text, err := d.GetProperty("leveldb." + name)
		say(name, figures.ReplaceAllString(text, "#"), err)
	}
	say("no prefix", all(d.GetProperty("stats"))...)
	text, err := d.GetProperty("leveldb.stats")
	say("stats", len(text), figures.ReplaceAllString(text, "#"), err)
	sizes, err := d.SizeOf([]util.Range{{Limit: []byte("z")}, {Start: []byte("a")}, {Start: []byte("x"), Limit: []byte("z")}})
	must(err)
	say("sizes", sizes[0] > 1000, sizes[1], sizes[2])
	scan(d)
	var s leveldb.DBStats
	say("stats", d.Stats(&s), s.LevelSizes.Sum() > 1000, s.LevelWrite.Sum() > 1000, s.IOWrite > 1000, s.IORead > 1000, s.MemComp)
	must(d.Close())
}

// missingTable returns the first file that err lists as missing, if any.
func missingTable(err error) string {
	if damage, ok := stderrors.AsType[*errors.ErrCorrupted](err); ok {
		if missing, ok := stderrors.AsType[*errors.ErrMissingFiles](damage.Err); ok {
			return missing.Fds[0].String()
		}
	}
	return ""
}

// damage prints no error's text, since each engine has its own words for it.
func damage() {
	remove := os.Remove
	garble := func(path string) error { return os.WriteFile(path, []byte(strings.Repeat("garbage ", 20)), 0o644) }
	for i, c := range []struct {
		files string
		spoil func(string) error
	}{{"CURRENT*", remove}, {"CURRENT*", garble}, {"MANIFEST-*", remove}, {"MANIFEST-*", garble}, {"*.ldb", remove}, {"*.ldb", garble}} {
		d, path := filled(fmt.Sprint("damage", i))
		must(d.Close())
		tried("tidied")(leveldb.OpenFile(path, nil))
		names, err := filepath.Glob(filepath.Join(path, c.files))
		must(err)
		for _, name := range names {
			must(c.spoil(name))
		}
		d, err = leveldb.OpenFile(path, nil)
		opened := err == nil
		if opened {
			_, err = d.Get([]byte("key001"), nil)
			it := d.NewIterator(nil, nil)
			say("iterating", it.Next(), errors.IsCorrupted(it.Error()))
			it.Release()
			must(d.Close())
		}
		say(c.files, opened, errors.IsCorrupted(err))
		say("names the missing table", missingTable(err) == filepath.Base(names[0]))
		d, err = leveldb.RecoverFile(path, nil)
		must(err)
		scan(d)
		must(d.Close())
	}
}
