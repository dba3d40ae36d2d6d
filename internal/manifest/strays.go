package manifest

import (
	"bytes"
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
// log is a stray only if its number is out of reach too.
func Strays(fsys vfs.FS, dir string, names []string) ([]string, error) {
	var numbered []string
	var logs []files.Num
	var reached files.Num
	marked := false
	for _, name := range names {
		typ, num, ok := files.Parse(name)
		marked = marked || ok && typ == files.Manifest || name == files.Current || name == files.Lock || name == files.Origin
		if ok && typ != files.Temp { // which a crash can leave of a database that was being created
			numbered = append(numbered, name)
		}
		if ok && typ == files.Log {
			logs = append(logs, num)
		} else if ok {
			reached = max(reached, num)
		}
	}
	if !marked {
		if text, err := allText(fsys, dir, numbered); text || err != nil {
			return numbered, err
		}
	}
	var strays []string
	slices.Sort(logs)
	for _, num := range logs {
		if num > reached+OutOfReach {
			isLog, err := startsWithRecord(fsys, files.Log.Path(dir, num))
			if err != nil {
				return nil, err
			}
			if !isLog {
				strays = append(strays, files.Log.Name(num))
				continue
			}
		}
		reached = max(reached, num)
	}
	return strays, nil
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

// allText reports whether no file starts as a database's do. Those have zero bytes
// early on, in their sequence numbers and counts.
func allText(fsys vfs.FS, dir string, names []string) (text bool, err error) {
	text = true
	for i := 0; i < len(names) && text && err == nil; i++ {
		err = peek(fsys, filepath.Join(dir, names[i]), func(f vfs.Reader) error {
			start := make([]byte, 4096)
			n, err := f.ReadAt(start, 0)
			text = !bytes.ContainsAny(start[:n], "\x00\x01\x02\x03")
			if errors.Is(err, io.EOF) {
				return nil
			}
			return err
		})
	}
	return text && err == nil, err
}

// CanBeLog reports whether a file holds anything, and not just text.
func CanBeLog(fsys vfs.FS, path string) (bool, error) {
	text, err := allText(fsys, filepath.Dir(path), []string{filepath.Base(path)})
	return !text, err
}
