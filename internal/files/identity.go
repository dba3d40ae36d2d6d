package files

import (
	"crypto/rand"
	"fmt"
	"hash/crc32"
	"strings"
)

// Identity is shared by a database and its copies, and tells them from all other
// databases. It is empty if unknown.
type Identity string

const (
	idPrefix       = "id "
	borrowedPrefix = "lock-"
)

// NewIdentity returns a random identity for a new database.
func NewIdentity() Identity { return Identity(rand.Text()) }

// BorrowedIdentity returns an identity for a database that was created without one.
// It is made from a fingerprint of the LOCK file, so it changes if that file is replaced.
func BorrowedIdentity(fingerprint string) Identity {
	if fingerprint == "" {
		return ""
	}
	return Identity(borrowedPrefix + fingerprint)
}

// Innate reports whether the database got id when it was created, and did not borrow it.
func (id Identity) Innate() bool { return id != "" && !strings.HasPrefix(string(id), borrowedPrefix) }

// Line returns id as it is stored. It has a checksum, so that a damaged identity is
// not mistaken for another database's.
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
