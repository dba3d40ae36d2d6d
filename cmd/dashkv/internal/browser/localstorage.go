package browser

import (
	"bytes"
	"encoding/binary"
	"errors"

	"github.com/dashkv/dashkv/db"
)

// Item is one pair of a site's Local Storage.
type Item struct{ Origin, Key, Value string }

// ErrMalformed means that a pair is not as Chromium writes it.
var ErrMalformed = errors.New("it is not as Chromium writes it")

// IsLocalStorage reports whether d is empty or has Local Storage's mark.
func IsLocalStorage(d *db.DB) (bool, error) {
	version, err := d.Get([]byte("VERSION"))
	if !errors.Is(err, db.ErrNotFound) {
		return string(version) == "1", err
	}
	it := d.NewIterator(nil)
	empty := !it.First()
	return empty, it.Close()
}

// DecodeItem decodes a pair of a Local Storage database. ok is false for bookkeeping.
func DecodeItem(key, value []byte) (item Item, ok bool, err error) {
	if string(key) == "VERSION" || bytes.HasPrefix(key, []byte("META")) { // META: and METAACCESS:
		return Item{}, false, nil
	}
	rest, isItem := bytes.CutPrefix(key, []byte("_"))
	origin, name, _ := bytes.Cut(rest, []byte{0})
	itemKey, keyOK := markedString(name)
	itemValue, valueOK := markedString(value)
	if !isItem || !keyOK || !valueOK {
		return Item{}, false, ErrMalformed
	}
	return Item{string(origin), itemKey, itemValue}, true, nil
}

// markedString decodes a string whose first byte gives its encoding.
func markedString(data []byte) (s string, ok bool) {
	const utf16LE, latin1 = 0, 1
	switch {
	case len(data) > 0 && data[0] == latin1:
		return fromLatin1(data[1:]), true
	case len(data)%2 == 1 && data[0] == utf16LE:
		return fromUTF16(data[1:], binary.LittleEndian), true
	}
	return "", false
}
