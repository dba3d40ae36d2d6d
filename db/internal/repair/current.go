package repair

import (
	"errors"
	"io/fs"
	"slices"

	"github.com/dashkv/dashkv/internal/batch"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/sstable"
	"github.com/dashkv/dashkv/wal"
)

// RestoreCurrent is the only repair that works without knowing the order of keys. If
// CURRENT is missing or damaged, and the newest MANIFEST accounts for every table, it
// points CURRENT at that MANIFEST and returns true. Scan and Rebuild are then not needed.
func (j *Job) RestoreCurrent(names []string) (restored bool, err error) {
	j.begin(names)
	_, err = manifest.Load(j.FS, j.Dir)
	if !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, files.ErrCorrupt) {
		return false, err
	}
	if _, err := j.readManifests(); err != nil {
		return false, err
	}
	if j.state == nil || len(j.Lost) > 0 || j.state.Ending > wal.Torn {
		return false, nil
	}
	for _, num := range files.Numbered(names, files.Log) {
		if !j.state.NeedsLog(num) {
			continue
		}
		count := func(b batch.Data) error {
			j.Entries += int64(b.Count())
			return nil
		}
		if err := errors.Join(j.scanLog(num), j.readLog(num, count, func(int64, string) {})); err != nil {
			return false, err
		}
	}
	if whole, err := j.verifyInAnyOrder(); !whole {
		return false, err
	}
	j.Tables = len(j.state.Tables)
	j.Logs = len(j.logs)
	if slices.Contains(names, files.Current) {
		if err := j.setAside([]string{files.Current}); err != nil {
			return false, err
		}
	}
	_, err = manifest.SetCurrent(j.FS, j.Dir, j.state.Num)
	return err == nil, err
}

// verifyInAnyOrder reads the tables. It reports whether every table that the MANIFEST
// lists is present, and no other table holds writes that would be lost with it.
func (j *Job) verifyInAnyOrder() (whole bool, err error) {
	listed := map[files.Num]*manifest.Table{}
	for _, t := range j.state.Tables {
		listed[t.Num] = t.Table
	}
	found := 0
	for _, num := range files.Numbered(j.names, files.Table, files.OldTable) {
		t, err := j.stat(num)
		if err != nil {
			return false, err
		}
		if listed[num] != nil {
			t.Size = min(t.Size, listed[num].Size)
		}
		s, err := j.verify(t, sstable.VerifyOptions{AnyOrder: true})
		switch {
		case err != nil:
			return false, err
		case listed[num] != nil:
			found++
			j.Entries += s.Entries
			j.Lost = append(j.Lost, s.Faults...)
		case !j.obsolete[num] && j.unrecorded(s):
			return false, nil
		}
	}
	return found == len(listed), nil
}
