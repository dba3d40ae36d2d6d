package repair

import (
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/vfs"
)

// Record says which tables and logs a repair had whole. Any other from before it
// has been put back since, and may hold the only copy of its keys, though no
// MANIFEST lists it. The zero Record is of no repair.
//
// It is stored as a line of text, the number Below, and the numbers in had.
type Record struct {
	Below files.Num   // files from here on were made by the repair, or later
	had   []files.Num // in order
}

const recordNote = "dashkv repaired this database. A table or log below the first number is kept if it comes back, unless it is listed.\n"

// ReadRecord returns the last repair's Record, given the names in dir.
func ReadRecord(fsys vfs.FS, dir string, names []string) (Record, error) {
	if !slices.Contains(names, files.Repaired) {
		return Record{}, nil
	}
	text, err := vfs.ReadFile(fsys, filepath.Join(dir, files.Repaired))
	if err != nil {
		return Record{}, err
	}
	var nums []files.Num
	for word := range strings.FieldsSeq(string(text)) {
		if n, err := strconv.ParseUint(word, 10, 63); err == nil {
			nums = append(nums, files.Num(n))
		}
	}
	if len(nums) == 0 {
		return Record{}, nil
	}
	return Record{nums[0], slices.Sorted(slices.Values(nums[1:]))}, nil
}

// Lacked reports whether name is a table or log that the repair did not have whole.
func (r Record) Lacked(name string) bool {
	typ, num, ok := files.Parse(name)
	if !ok || typ == files.Manifest || typ == files.Temp || num >= r.Below {
		return false
	}
	_, had := slices.BinarySearch(r.had, num)
	return !had
}

// writeRecord replaces the Record. The caller syncs the directory.
func (b *builder) writeRecord() error {
	lacked := map[files.Num]bool{}
	for _, loss := range b.Lost {
		if _, num, ok := files.Parse(filepath.Base(loss.File)); ok {
			lacked[num] = true
		}
	}
	for _, name := range b.names {
		// Until the new MANIFEST is current, it is still a file that has come back.
		if _, num, _ := files.Parse(name); b.earlier.Lacked(name) {
			lacked[num] = true
		}
	}
	text := fmt.Appendln([]byte(recordNote), b.drafts.from)
	for _, num := range files.Numbered(b.names, files.Log, files.Table, files.OldTable) {
		if !lacked[num] {
			text = fmt.Appendln(text, num)
		}
	}
	temp := files.Temp.Path(b.Dir, b.nextNum())
	if err := vfs.WriteFile(b.FS, temp, text); err != nil {
		return err
	}
	return b.FS.Rename(temp, filepath.Join(b.Dir, files.Repaired))
}

// RestoreNames gives their proper names to the files in dir that have come back
// and were set aside, or that are in the wrong case. It returns the names after that.
func RestoreNames(fsys vfs.FS, dir string, names []string) ([]string, error) {
	names = slices.Clone(names)
	for i, name := range names {
		proper, ok := files.Proper(name)
		if !ok {
			proper = strings.TrimSuffix(name, files.ReturnedSuffix)
			_, _, ok = files.Parse(proper)
		}
		if !ok || slices.Contains(names, proper) {
			continue
		}
		if typ, _, numbered := files.Parse(proper); numbered && typ == files.Log {
			if isLog, err := manifest.CanBeLog(fsys, filepath.Join(dir, name)); err != nil {
				return nil, err
			} else if !isLog {
				continue
			}
		}
		if err := fsys.Rename(filepath.Join(dir, name), filepath.Join(dir, proper)); err != nil {
			return nil, err
		}
		names[i] = proper
	}
	slices.Sort(names)
	return names, nil
}
