package pairio

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// A record is the fields of an object, as they were spelled.
type record map[string]json.RawMessage

func decodeRecord(object []byte) (rec record, err error) {
	if err := json.Unmarshal(object, &rec); err != nil {
		return nil, fmt.Errorf("%s is not one whole JSON object: %w", Quote(object), err)
	}
	return rec, nil
}

func (rec record) names() []string { return slices.Sorted(maps.Keys(rec)) }

// find returns a field. Unless one has that very name, a.b is the field b of the object a.
func (rec record) find(name string) (json.RawMessage, error) {
	if value, ok := rec[name]; ok {
		return value, nil
	}
	names := rec.names()
	i, err := findName(names, name)
	if err == nil {
		return rec[names[i]], nil
	}
	if outer, inner, ok := strings.Cut(name, "."); ok {
		object, _ := rec.find(outer)
		if nested, _ := decodeRecord(object); nested != nil {
			return nested.find(inner)
		}
	}
	return nil, err
}

// explainRecord improves parseJSON's error for an object that is no pair of a dump.
func explainRecord(object []byte, parseErr error) error {
	rec, err := decodeRecord(object)
	if err != nil {
		return err
	}
	_, noKey := rec.find(keyName)
	_, noHexKey := rec.find(keyName + hexSuffix)
	if noKey != nil && noHexKey != nil {
		return fmt.Errorf("say which field is the key, with --key_field; the record has %s", listNames(rec.names()))
	}
	return fmt.Errorf("%w; for other records give --key_field, and perhaps --value_field", parseErr)
}

func (r *jsonReader) parseRecord(object []byte) (p Pair, err error) {
	rec, err := decodeRecord(object)
	if err != nil {
		return p, err
	}
	keyField := cmp.Or(r.o.KeyField, keyName)
	key, err := rec.find(keyField)
	if err != nil {
		return p, fmt.Errorf("--key_field: %w", err)
	}
	if strings.IndexByte("{[n", key[0]) >= 0 || string(key) == `""` {
		return p, fmt.Errorf("its %q is %.60s, which cannot be a key", keyField, key)
	}
	value := json.RawMessage(object)
	if r.o.ValueField != "" {
		value, err = rec.find(r.o.ValueField)
		if err != nil {
			return p, fmt.Errorf("--value_field: %w", err)
		}
	}
	p.Key, err = jsonBytes(keyField, key)
	if err != nil {
		return p, err
	}
	p.Value, err = jsonBytes(r.o.ValueField, value)
	if err != nil {
		return p, err
	}
	return decodeHexPair(p, Hex{r.o.Hex.Key, r.o.Hex.Value && r.o.ValueField != ""})
}

// jsonBytes returns the text of a string, and any other value as it was spelled, without spaces.
func jsonBytes(name string, value json.RawMessage) ([]byte, error) {
	if value[0] != '"' {
		var compact bytes.Buffer
		err := json.Compact(&compact, value)
		return compact.Bytes(), err
	}
	var text string
	if err := json.Unmarshal(value, &text); err != nil {
		return nil, err
	}
	if lostSurrogate(value, text) {
		return nil, fmt.Errorf("%q holds half a surrogate pair, which is not text", name)
	}
	return []byte(text), nil
}
