package browser

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/dashkv/dashkv/db"
)

// Record is one record of an object store.
type Record struct {
	Database, Store string
	Key             Key

	prefix  prefix
	pageKey []byte // as stored
}

// ErrDeleted means that a record's database or object store has been deleted.
// Chromium removes the records some time later.
var ErrDeleted = errors.New("its object store has been deleted")

// IndexedDB decodes the pairs of one origin's IndexedDB directory.
type IndexedDB struct {
	db        *db.DB
	blobDir   string
	databases map[uint64]string // by id
	stores    map[prefix]string // those met so far
	// Warn hears of a blob file that cannot be read.
	Warn func(error)
}

// NewIndexedDB reads the names of the databases in d, which was opened from dir
// under CompareIndexedDB.
func NewIndexedDB(d *db.DB, dir string) (*IndexedDB, error) {
	dir = filepath.Clean(dir)
	if !strings.HasSuffix(dir, ".leveldb") { // it may be "."
		var err error
		dir, err = filepath.Abs(dir)
		if err != nil {
			return nil, err
		}
	}
	x := &IndexedDB{
		db: d, blobDir: strings.TrimSuffix(dir, ".leveldb") + ".blob",
		databases: map[uint64]string{}, stores: map[prefix]string{}, Warn: func(error) {},
	}
	from := prefix{}.key(metaDatabaseName)
	for p, err := range d.All(&db.IterOptions{From: from, To: prefix{}.key(metaDatabaseName + 1)}) {
		if err != nil {
			return nil, err
		}
		key := input{rest: p.Key}
		id := input{rest: p.Value}
		key.take(uint64(len(from)))
		key.units() // the origin
		name := fromUTF16(key.units(), binary.BigEndian)
		if !key.done() {
			return nil, fmt.Errorf("the name of a database, at key %s: %w", hexText(p.Key), ErrMalformed)
		}
		x.databases[id.fixed(byte(min(len(p.Value), 8)))] = name
	}
	return x, nil
}

// HasOpenTransaction reports whether the pairs include part of a transaction.
// Chromium writes a large one as it goes, and takes it back if it never commits.
func (x *IndexedDB) HasOpenTransaction() (bool, error) {
	const scopeHeader = 1
	const locksField = 0x0A // a scope holds locks until it commits
	scopes := &db.IterOptions{From: prefix{}.key(metaScopes, scopeHeader), To: prefix{}.key(metaScopes, scopeHeader+1)}
	for p, err := range x.db.All(scopes) {
		if err != nil || len(p.Value) > 0 && p.Value[0] == locksField {
			return err == nil, err
		}
	}
	return false, nil
}

// Record decodes a pair's key, and refers to its bytes. ok is false for bookkeeping
// and indexes. After ErrDeleted or ErrMalformed, other pairs still decode.
func (x *IndexedDB) Record(key []byte) (r Record, ok bool, err error) {
	in := input{rest: key}
	p := in.prefix()
	if !in.bad && (p.database == 0 || p.store == 0 || p.index != recordsIndex) {
		return Record{}, false, nil
	}
	r.prefix = p
	r.pageKey = in.rest
	r.Key = in.key(0)
	if !in.done() {
		return Record{}, false, ErrMalformed
	}
	r.Database, r.Store, err = x.names(p)
	return r, err == nil, err
}

func (x *IndexedDB) names(p prefix) (database, store string, err error) {
	database, ok := x.databases[p.database]
	if !ok {
		return "", "", ErrDeleted
	}
	store, ok = x.stores[p]
	if ok {
		return database, store, nil
	}
	const nameField = 0
	key := binary.AppendUvarint(prefix{database: p.database}.key(metaStore), p.store)
	name, err := x.db.Get(append(key, nameField))
	if errors.Is(err, db.ErrNotFound) {
		return "", "", ErrDeleted
	} else if err != nil {
		return "", "", err
	}
	x.stores[p] = fromUTF16(name, binary.BigEndian)
	return database, x.stores[p], nil
}

// Value decodes the value of r's pair, and reads it from its blob file if it lies in one.
func (x *IndexedDB) Value(r Record, stored []byte) (_ Value, err error) {
	in := input{rest: stored}
	in.varint() // the record's version
	if in.bad {
		return Value{Type: unknownType, Hex: hexText(stored)}, nil
	}
	list := sync.OnceValue(func() (paths []string) {
		paths, err = x.files(r.prefix, r.pageKey)
		return paths
	})
	files := func(n uint64) string {
		if n >= uint64(len(list())) {
			return ""
		}
		return list()[n]
	}
	var v Value
	if place, ok := bytes.CutPrefix(in.rest, inBlobMark); ok {
		v = x.valueInFile(place, files)
	}
	if v.File == "" {
		v = decodeValue(in.rest, files)
	}
	return v, err
}

// valueInFile returns the zero Value if place names no file.
func (x *IndexedDB) valueInFile(place []byte, files blobFiles) Value {
	in := input{rest: place}
	size := in.varint()
	path := files(in.varint())
	if in.bad || path == "" {
		return Value{}
	}
	v := Value{Type: unknownType}
	if data, err := readBlob(path, size); err != nil {
		x.Warn(err)
	} else {
		v = decodeValue(data, files)
	}
	v.File = path
	return v
}

func readBlob(path string, size uint64) ([]byte, error) {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular() || uint64(info.Size()) != size:
		return nil, &fs.PathError{Op: "read", Path: path, Err: fmt.Errorf("it is not the file of %d bytes that its record names", size)}
	case size > db.MaxValueSize:
		return nil, &fs.PathError{Op: "read", Path: path, Err: errors.New("it is too large to decode")}
	}
	return os.ReadFile(path)
}

// files returns the paths of a record's blob files.
func (x *IndexedDB) files(p prefix, pageKey []byte) (paths []string, err error) {
	const blob, file, handle = 0, 1, 2
	p.index = blobsIndex
	list, err := x.db.Get(p.key(pageKey...))
	if errors.Is(err, db.ErrNotFound) {
		return nil, nil
	}
	for in := (input{rest: list}); len(in.rest) > 0; {
		kind := in.byte()
		if kind == handle { // to a file of the user's, which has no number
			in.sized()
			continue
		}
		num := in.varint()
		in.units()  // the media type
		in.varint() // the size
		if kind == file {
			in.units()  // the name
			in.varint() // when it was changed
		}
		if in.bad || kind != blob && kind != file {
			break
		}
		paths = append(paths, filepath.Join(x.blobDir, fmt.Sprintf("%x", p.database), fmt.Sprintf("%02x", byte(num>>8)), fmt.Sprintf("%x", num)))
	}
	return paths, err
}
