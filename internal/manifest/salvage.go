package manifest

import (
	"errors"
	"fmt"
	"strings"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/vfs"
	"github.com/dashkv/dashkv/wal"
)

// Salvage returns what the good edits of a MANIFEST prove, whatever the others
// said: lower bounds for the counters, the order and format unless Comparer is
// empty, and the tables that have become obsolete. The state has no tables.
func Salvage(fsys vfs.FS, dir string, num files.Num) (s *State, obsolete map[files.Num]bool, err error) {
	path := files.Manifest.Path(dir, num)
	f, err := fsys.Open(path)
	if err != nil {
		return nil, nil, err
	}
	s = &State{Header: Header{Format: Format1}, Num: num}
	obsolete = map[files.Num]bool{}
	err = wal.NewReader(f, f.Size()).Salvage(func(record []byte) error {
		if e, err := DecodeEdit(record); err == nil {
			s.apply(e)
			for _, t := range e.Removed {
				obsolete[t.Num] = true
			}
			for _, t := range e.Added {
				delete(obsolete, t.Num)
			}
		}
		return nil
	}, func(int64, string) {})
	if name, ok := strings.CutPrefix(s.Comparer, format2Prefix); ok {
		s.Format = Format2
		s.Comparer = name
	} else if strings.HasPrefix(s.Comparer, formatPrefix) {
		err = fmt.Errorf("%s is in a later format (%s): use a newer dashkv: %w", path, s.Comparer, errors.ErrUnsupported)
	}
	return s, obsolete, errors.Join(err, f.Close())
}
