// Package listkey says which keys belong to which list. db/list/format.go
// describes what they hold.
package listkey

import (
	"bytes"
	"encoding/binary"
)

const (
	// Prefix starts every key of every list.
	Prefix = "\xfflist\xff"
	// HeaderPrefix and a list's name make the key of its header, which exists while the list does.
	HeaderPrefix = Prefix + "n"

	bodyPrefix = Prefix + "b"
)

// Header returns the key of a list's header.
func Header(name string) []byte { return []byte(HeaderPrefix + name) }

// Body returns the prefix of all of a list's keys but its header. No key of another
// list starts with it. The slice has capacity for room more bytes.
func Body(name string, room int) []byte {
	body := make([]byte, 0, len(bodyPrefix)+binary.MaxVarintLen64+len(name)+room)
	body = binary.AppendUvarint(append(body, bodyPrefix...), uint64(len(name)))
	return append(body, name...)
}

// Owner returns the name of the list that key belongs to, if there is one.
func Owner(key []byte) (name []byte, ok bool) {
	if name, ok := bytes.CutPrefix(key, []byte(HeaderPrefix)); ok {
		return name, true
	}
	rest, ok := bytes.CutPrefix(key, []byte(bodyPrefix))
	if !ok {
		return nil, false
	}
	size, n := binary.Uvarint(rest)
	if n <= 0 || size > uint64(len(rest)-n) {
		return nil, false
	}
	return rest[n:][:size], true
}
