package db

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/internal/manifest"
	"github.com/dashkv/dashkv/sstable"
)

// chooseCodec sets how new tables are compressed. If another program created the
// database, the default is a codec that its tables show that program to read.
// Minecraft's LevelDB has neither Snappy nor zstd, and Bitcoin Core's has no
// compression at all.
func (d *DB) chooseCodec(v *view) error {
	var tables []*manifest.Table
	if !d.created {
		for t := range v.version.All() {
			tables = append(tables, t.Table)
		}
	}
	return d.chooseCodecBy(tables, func() (sstable.Codec, bool, error) { return d.minecraftCodec(v) })
}

// chooseCodecBy is chooseCodec for a caller that has no view. It also sets the block
// size, from that of tables.
func (d *DB) chooseCodecBy(tables []*manifest.Table, minecraftCodec func() (sstable.Codec, bool, error)) error {
	codec := [...]sstable.Codec{sstable.Snappy, sstable.Plain, sstable.Snappy, sstable.Zstd}[d.opts.Compression]
	d.tableOpts.Codec = codec
	if d.created {
		return nil
	}
	own, world, err := minecraftCodec()
	switch {
	case err != nil:
		return err
	case d.opts.Compression == DefaultCompression && own != sstable.Zstd:
		d.tableOpts.Codec = own
	case world && codec != sstable.Plain:
		return fmt.Errorf("invalid option Compression: %s is a Minecraft world, and Minecraft cannot read %v; leave the default", d.dir, codec)
	}
	return d.keepBlockSize(tables, world)
}

// minecraftCodec reports whether the database is a Minecraft world, and its codec.
// If no table shows one, it is Plain, which every version reads.
func (d *DB) minecraftCodec(v *view) (codec sstable.Codec, world bool, err error) {
	const enough = 16 // tables that show a codec
	shown := 0
	placed := slices.SortedFunc(v.version.All(), func(a, b manifest.Placed) int { return cmp.Compare(a.Num, b.Num) })
	for i := len(placed) - 1; i >= 0 && shown < enough && len(placed)-i <= 8*enough; i-- {
		t, err := d.store.Get(placed[i].Table)
		if err == nil {
			codec, err = t.Value.Codec()
			t.Release()
		}
		switch {
		case errors.Is(err, ErrCorrupt): // reading that table will say so
		case err != nil || codec == sstable.Zlib || codec == sstable.Deflate:
			return codec, true, err
		case codec != sstable.Plain:
			shown++
		}
	}
	if shown > 0 {
		return sstable.Snappy, false, nil
	}
	if _, err := d.fs.Stat(filepath.Join(filepath.Dir(d.dir), "level.dat")); err == nil {
		return sstable.Plain, true, nil
	}
	r := newReader()
	for _, key := range minecraftKeys {
		e, err := r.find(d, v, []byte(key), keys.MaxSeq)
		r.finder.Release()
		if e != nil || err != nil && !errors.Is(err, ErrCorrupt) {
			return sstable.Plain, true, err
		}
	}
	return sstable.Plain, false, nil
}

// minecraftKeys are in every Minecraft world that has been played.
var minecraftKeys = []string{"~local_player", "AutonomousEntities", "BiomeData"}
