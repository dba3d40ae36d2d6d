package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/dashkv/dashkv/cmd/dashkv/internal/inspect"
	"github.com/dashkv/dashkv/internal/files"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/internal/vfs"
)

// findManifest returns the MANIFEST that --path names, or else the current one of --db.
func findManifest(c *cli.Context) (dir string, num files.Num, err error) {
	if path := c.String("path"); path != "" {
		typ, num, ok := files.Parse(filepath.Base(path))
		if !ok || typ != files.Manifest {
			return "", 0, fmt.Errorf("--path must name a file such as MANIFEST-000004, not %s", path)
		}
		return filepath.Dir(path), num, nil
	}
	dir, err = levelDBDir(c)
	if err != nil {
		return "", 0, err
	}
	num, err = manifest.Current(vfs.OS, dir)
	if errors.Is(err, fs.ErrNotExist) && len(databasesInside(dir)) > 0 {
		err = noDatabase(c, dir)
	} else if err != nil {
		err = fmt.Errorf("%w; check --db, or name a MANIFEST with --path", err)
	}
	return dir, num, err
}

func manifestDump(c *cli.Context) error {
	dir, num, err := findManifest(c)
	if err != nil {
		return err
	}
	p := newPrinter(c)
	if c.Bool("verbose") {
		err := inspect.Edits(files.Manifest.Path(dir, num), warner(c), func(offset int64, e *manifest.Edit) error {
			p.edit(offset, e)
			return stopReason(c)
		})
		if err != nil {
			return err
		}
	}
	s, err := manifest.Read(vfs.OS, dir, num)
	if err != nil {
		return err
	}
	p.printf("%s\nformat: %d\ncomparator: %q\nlog number: %d\nnext file: %d\nlast sequence: %d\n",
		files.Manifest.Name(num), s.Format, s.Comparer, s.Log, s.NextFile, s.LastSeq)
	slices.SortStableFunc(s.Tables, func(a, b manifest.Placed) int { return cmp.Compare(a.Level, b.Level) })
	for _, t := range s.Tables {
		p.table(t)
	}
	return nil
}

func (p *printer) table(t manifest.Placed) {
	p.addText(fmt.Sprintf("table %d: level %d, %d bytes, ", t.Num, t.Level, t.Size))
	p.addVersion(t.Smallest.Key, t.Smallest.Trailer).addText(" .. ").addVersion(t.Largest.Key, t.Largest.Trailer).end()
}

func (p *printer) edit(offset int64, e *manifest.Edit) {
	p.printf("edit at offset %d\n", offset)
	if e.Comparer != nil {
		p.printf("  comparator: %q\n", *e.Comparer)
	}
	printCounter(p, "log number", e.Log)
	printCounter(p, "previous log number", e.PrevLog)
	printCounter(p, "next file", e.NextFile)
	printCounter(p, "last sequence", e.LastSeq)
	for _, t := range e.Removed {
		p.printf("  remove table %d: level %d\n", t.Num, t.Level)
	}
	for _, t := range e.Added {
		p.addText("  add ").table(t)
	}
}

func printCounter[T ~uint64](p *printer, name string, value *T) {
	if value != nil {
		p.printf("  %s: %d\n", name, *value)
	}
}
