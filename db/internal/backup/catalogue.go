// Package backup keeps one copy of a database in a directory.
//
// Each file is stored under its SHA-256. So a file that is there already is never
// copied again, and files of the same name from different databases cannot collide.
// A text file, the catalogue, lists the files. A backup is committed by replacing it:
//
//	dashkv backup 1
//	SHA-256 NAME       one line for each file
//	SHA-256            of all the lines above
package backup

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"github.com/dashkv/dashkv/internal/files"
)

const (
	catalogueName = "dashkv-backup"
	lockName      = catalogueName + ".lock"
	tempName      = catalogueName + ".tmp"
	workName      = catalogueName + ".work"
	storedSuffix  = ".dashkv"

	magic   = "dashkv backup "
	heading = magic + "1"
)

type digest [sha256.Size]byte

func (d digest) String() string { return hex.EncodeToString(d[:]) }

func (d digest) storedName() string { return d.String() + storedSuffix }

func parseDigest(s string) (d digest, ok bool) {
	raw, err := hex.DecodeString(s)
	copy(d[:], raw)
	return d, err == nil && d.String() == s
}

// item is a file of the database.
type item struct {
	sum  digest
	name string
}

func encodeCatalogue(items []item) []byte {
	text := []byte(heading + "\n")
	for _, it := range items {
		text = fmt.Appendf(text, "%v %s\n", it.sum, it.name)
	}
	return fmt.Appendf(text, "%v\n", digest(sha256.Sum256(text)))
}

// damaged returns the error for a damaged backup, which a repair cannot help.
func damaged(path, problem string) error {
	return fmt.Errorf("%w: %s %s; make the backup again, or use another", files.ErrCorrupt, path, problem)
}

// parseCatalogue accepts only the names that a database's files have, so that no
// name can lead out of the directory.
func parseCatalogue(text []byte, path string) (items []item, err error) {
	end := max(0, len(text)-2*sha256.Size-1)
	if string(text[end:]) != digest(sha256.Sum256(text[:end])).String()+"\n" {
		return nil, damaged(path, "fails its checksum")
	}
	first, rest, _ := strings.Cut(string(text[:end]), "\n")
	if first != heading {
		return nil, fmt.Errorf("%s is in a later format (%.40q): use a newer dashkv: %w", path, first, errors.ErrUnsupported)
	}
	seen := map[string]bool{}
	for line := range strings.Lines(rest) {
		hexSum, name, _ := strings.Cut(strings.TrimSuffix(line, "\n"), " ")
		sum, ok := parseDigest(hexSum)
		_, _, numbered := files.Parse(name)
		if !ok || seen[name] || !numbered && name != files.Current && name != files.Origin {
			return nil, damaged(path, fmt.Sprintf("has the bad line %.100q", line))
		}
		items = append(items, item{sum: sum, name: name})
		seen[name] = true
	}
	if !seen[files.Current] {
		return nil, damaged(path, "lists no database")
	}
	return items, nil
}
