package db

import (
	"cmp"
	"errors"
	"math/bits"
	"slices"

	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/sstable"
)

// minecraftBlockSize is what Minecraft sets.
const minecraftBlockSize = 160 << 10

// keepBlockSize makes new blocks as large as those of another program's tables,
// since smaller ones compress worse. It reads only the largest few tables.
func (d *DB) keepBlockSize(tables []*manifest.Table, world bool) error {
	const samples = 4
	if d.created || !d.defaultBlocks {
		return nil
	}
	slices.SortFunc(tables, func(a, b *manifest.Table) int { return cmp.Compare(b.Size, a.Size) })
	least := 0
	for _, t := range tables[:min(len(tables), samples)] {
		f, path, err := d.store.File(t)
		if err == nil {
			tableLeast, sampleErr := sstable.SampleBlockSize(f, path)
			least = max(least, tableLeast)
			err = errors.Join(sampleErr, f.Close())
		}
		if err != nil && !errors.Is(err, ErrCorrupt) { // reading that table will say so
			return err
		}
	}
	const levelDBs = 4 << 10
	switch {
	case world && least < minecraftBlockSize:
		d.tableOpts.BlockSize = minecraftBlockSize
	case least > levelDBs:
		// The limit itself is not recorded, but is nearly always a power of two.
		d.tableOpts.BlockSize = min(1<<bits.Len(uint(least-1)), 64<<20)
	}
	return nil
}
