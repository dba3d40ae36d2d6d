package manifest

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/vfs"
	"github.com/dashkv/dashkv/wal"
)

// OutOfReach is a distance between file numbers that a database does not leap,
// and that a date as a number does.
const OutOfReach = 50_000

// Strays returns those of the names in dir that only look like a database's, as a
// user's 20241201.log does. Nothing may read, move or remove those files.
//
// Damage can make a real file look like anything. So where there is a database, a
// file is a stray only if its number is out of reach too.
func Strays(fsys vfs.FS, dir string, names []string) ([]string, error) {
	var logs, tables []numbered
	var reached files.Num
	marked := false
	for _, name := range names {
		typ, num, ok := files.Parse(name)
		switch {
		case !ok:
			marked = marked || name == files.Current || name == files.Lock || name == files.Origin
		case typ == files.Manifest:
			marked = true
			reached = max(reached, num)
		case typ == files.Log:
			logs = append(logs, numbered{name, num})
		case typ != files.Temp:
			tables = append(tables, numbered{name, num})
		}
	}
	if !marked {
		if all, err := allText(fsys, dir, slices.Concat(logs, tables)); len(all) > 0 || err != nil {
			return all, err
		}
	}
	var strays []string
	for _, kind := range []struct {
		list  []numbered
		canBe func(vfs.FS, string) (bool, error)
	}{{tables, canBeTable}, {logs, startsWithRecord}} {
		slices.SortFunc(kind.list, func(a, b numbered) int { return cmp.Compare(a.num, b.num) })
		for _, f := range kind.list {
			if f.num > reached+OutOfReach {
				if ours, err := kind.canBe(fsys, filepath.Join(dir, f.name)); err != nil {
					return nil, err
				} else if !ours {
					strays = append(strays, f.name)
					continue
				}
			}
			reached = max(reached, f.num)
		}
	}
	return strays, nil
}

type numbered struct {
	name string
	num  files.Num
}

// allText returns the names of the files if each is text or empty, and otherwise none.
func allText(fsys vfs.FS, dir string, list []numbered) (names []string, err error) {
	for _, f := range list {
		start, err := readStart(fsys, filepath.Join(dir, f.name))
		if err != nil || !isText(start) {
			return nil, err
		}
		names = append(names, f.name)
	}
	return names, nil
}

// peek passes an open file to look, unless it is gone or is no plain file.
func peek(fsys vfs.FS, path string, look func(vfs.Reader) error) error {
	info, err := fsys.Stat(path)
	if errors.Is(err, fs.ErrNotExist) || err == nil && !info.Mode().IsRegular() {
		return nil
	}
	f, err := fsys.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	return errors.Join(look(f), f.Close())
}

func startsWithRecord(fsys vfs.FS, path string) (found bool, err error) {
	err = peek(fsys, path, func(f vfs.Reader) (err error) {
		records := wal.NewReader(f, f.Size())
		_, found = records.Next()
		_, err = records.End()
		return err
	})
	return found, err
}

func readStart(fsys vfs.FS, path string) (start []byte, err error) {
	err = peek(fsys, path, func(f vfs.Reader) error {
		buf := make([]byte, 4096)
		n, err := f.ReadAt(buf, 0)
		start = buf[:n]
		if errors.Is(err, io.EOF) {
			return nil
		}
		return err
	})
	return start, err
}

// isText reports whether a file's start lacks the small bytes that logs and tables
// have early on, in their kinds, counts and sequence numbers.
func isText(start []byte) bool { return !bytes.ContainsAny(start, "\x00\x01\x02\x03") }

// CanBeLog reports whether a file holds anything, and not just text.
func CanBeLog(fsys vfs.FS, path string) (bool, error) {
	start, err := readStart(fsys, path)
	return !isText(start), err
}

// canBeTable allows for a table that was cut to nothing.
func canBeTable(fsys vfs.FS, path string) (bool, error) {
	start, err := readStart(fsys, path)
	return len(start) == 0 || !isText(start), err
}
