package main

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/docker/go-units"
	"github.com/urfave/cli/v2"

	"github.com/dashkv/dashkv/db"
)

// globalFlags apply to every command. A command may define one again, to change its default or help.
func globalFlags() []cli.Flag {
	const tuning = "Tuning (a SIZE is a number of bytes, or has a unit, as in 64MB or 1GiB):"
	return []cli.Flag{
		&cli.StringFlag{Name: "db", Usage: "use the database in the directory `DIR`"},
		boolFlag("hex", "read and print keys and values as hex, such as 0x6B31"),
		boolFlag("key_hex", "read and print keys as hex"),
		boolFlag("value_hex", "read and print values as hex"),
		boolFlag("escaped", `read and print keys and values with \xNN for a byte and \\ for a backslash`),
		boolFlag("ignore_comparator", "read a database whose keys have a custom order, sorted by their bytes; refuse writes"),
		&cli.IntFlag{Name: "open_files", Category: tuning, DefaultText: "1000", Usage: "keep up to `N` table files open; 0 for none"},
		&cli.StringFlag{Name: "cache_size", Category: tuning, DefaultText: "8MiB", Usage: "cache up to `SIZE` of recently read data; 0 for none"},
		&cli.StringFlag{Name: "write_buffer_size", Category: tuning, DefaultText: "4MiB", Usage: "collect `SIZE` of writes in memory before they become a table"},
		&cli.StringFlag{Name: "block_size", Category: tuning, DefaultText: "4KiB", Usage: "write tables in blocks of `SIZE`, the unit of reading and compression"},
		&cli.IntFlag{Name: "bloom_bits", Category: tuning, DefaultText: "10", Usage: "use `N` bits per key for the Bloom filter, which lets a read skip a table; 0 for no filter"},
		&cli.StringFlag{Name: "compression_type", Category: tuning, DefaultText: "snappy; another program's database keeps its own",
			Usage: "compress new tables with `CODEC`: no, snappy or zstd"},
	}
}

func boolFlag(name, usage string) cli.Flag {
	return &cli.BoolFlag{Name: name, Usage: usage, DisableDefaultText: true}
}

func createFlag() cli.Flag {
	return boolFlag("create_if_missing", "create the database if there is none")
}

// parseSize reads a count of bytes. As in RocksDB's options, KB and KiB both mean 1024.
func parseSize(s string) (int64, error) {
	if n, err := strconv.ParseInt(s, 10, 64); err == nil && n >= 0 {
		return n, nil
	}
	// RAMInBytes does not notice overflow, so it is asked only for the unit.
	suffix := strings.TrimLeft(s, "0123456789.")
	count, countErr := strconv.ParseFloat(strings.TrimSuffix(s, suffix), 64)
	if unit, err := units.RAMInBytes("1" + suffix); err == nil && countErr == nil &&
		!strings.ContainsAny(suffix, "0123456789") && count*float64(unit) < 1<<62 {
		return int64(count * float64(unit)), nil
	}
	return 0, fmt.Errorf("%q is not a size; write bytes, or such as 64MB or 1GiB", s)
}

// tuning returns the options that the global flags ask for. A flag that was
// not given leaves its field zero, which is the library's default.
func tuning(c *cli.Context) (*db.Options, error) {
	var errs []error
	// number reads one flag. Zero is db.None where least allows it.
	number := func(name string, least, most int64) int64 {
		if !c.IsSet(name) {
			return 0
		}
		n, err := parseSize(c.String(name))
		switch {
		case err != nil && name != "open_files" && name != "bloom_bits":
			errs = append(errs, fmt.Errorf("--%s: %w", name, err))
		case err != nil || n < least:
			errs = append(errs, fmt.Errorf("--%s must be at least %d", name, least))
		case n > most && most%(1<<20) == 0:
			errs = append(errs, fmt.Errorf("--%s must be at most %s", name, formatSize(most)))
		case n > most:
			errs = append(errs, fmt.Errorf("--%s must be at most %d", name, most))
		case n == 0:
			return db.None
		}
		return n
	}
	// The limits are the library's, whose own errors would name its options.
	o := &db.Options{
		OpenFiles:       int(number("open_files", 0, math.MaxInt32)),
		CacheSize:       number("cache_size", 0, math.MaxInt64),
		WriteBufferSize: number("write_buffer_size", 1, 4<<30),
		BlockSize:       int(number("block_size", 1, 64<<20)),
		BloomBits:       int(number("bloom_bits", 0, 64)),
		IgnoreComparer:  c.Bool("ignore_comparator"),
		Logger:          newLogger(c.App.ErrWriter),
	}
	switch codec := c.String("compression_type"); codec {
	case "":
	case "no", "none":
		o.Compression = db.NoCompression
	case "snappy":
		o.Compression = db.Snappy
	case "zstd":
		o.Compression = db.Zstd
	default:
		errs = append(errs, fmt.Errorf("--compression_type=%s is not supported; use no, snappy or zstd", codec))
	}
	return o, errors.Join(errs...)
}

// pathFlag reads a flag that must name a file or directory.
func pathFlag(c *cli.Context, name string) (string, error) {
	if c.String(name) == "" {
		return "", fmt.Errorf("%s needs --%s=PATH", c.Command.Name, name)
	}
	return c.String(name), nil
}
