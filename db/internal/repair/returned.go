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

// Record lists the tables and logs that were present and undamaged at the last repair.
// If any other file from before that repair turns up, someone has put it back. It may
// hold the only copy of its keys, so it must be kept although no MANIFEST lists it.
// The zero Record means that there was no repair.
//
// It is stored as a line of text, the number Below, and the numbers in had.
type Record struct {
	Below files.Num   // files with this number or a higher one were made by the repair, or later
	had   []files.Num // sorted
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
	return Record{Below: nums[0], had: slices.Sorted(slices.Values(nums[1:]))}, nil
}

// Lacked reports whether name is a table or log that was missing or damaged at the repair.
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
		// A file that was put back must stay protected until the new MANIFEST is current.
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

// RestoreNames renames files in dir so that a repair will find them: those that Open
// set aside with files.ReturnedSuffix, and those whose names are in the wrong case.
// Given the names in dir, it returns the names afterwards.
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
			isLog, err := manifest.CanBeLog(fsys, filepath.Join(dir, name))
			if err != nil {
				return nil, err
			}
			if !isLog {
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
