package files

import (
	"crypto/rand"
	"fmt"
	"hash/crc32"
	"strings"
)

// Identity tells a database and its copies from all others. It is empty if unknown.
type Identity string

const idPrefix, borrowedPrefix = "id ", "lock-"

// NewIdentity returns one for a new database.
func NewIdentity() Identity { return Identity(rand.Text()) }

// BorrowedIdentity stands in for a database that was created without one. It
// comes from a fingerprint of the LOCK file, so it lasts only as long as that.
func BorrowedIdentity(fingerprint string) Identity {
	if fingerprint == "" {
		return ""
	}
	return Identity(borrowedPrefix + fingerprint)
}

// Innate reports whether the database got id when it was created.
func (id Identity) Innate() bool { return id != "" && !strings.HasPrefix(string(id), borrowedPrefix) }

// Line returns id as it is stored. A checksum keeps damage from passing for
// another database.
func (id Identity) Line() string {
	return fmt.Sprintf("%s%s %08x\n", idPrefix, id, crc32.ChecksumIEEE([]byte(id)))
}

// ParseIdentity returns the identity in a text, if one of its lines is a Line.
func ParseIdentity(text []byte) Identity {
	for line := range strings.Lines(string(text)) {
		word, _, _ := strings.Cut(strings.TrimPrefix(line, idPrefix), " ")
		if id := Identity(word); strings.TrimSpace(id.Line()) == strings.TrimSpace(line) {
			return id
		}
	}
	return ""
}
