package pairio

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
)

// A jsonReader reads objects that stand alone or in arrays, laid out in any way.
//
// It finds their bounds itself and leaves the rest to encoding/json, whose
// Decoder would neither count lines nor limit its memory.
type jsonReader struct {
	*Reader
	object   gather
	newlines int64
	inArray  bool
}

func (r *Reader) readJSON() func() (Pair, error) {
	return (&jsonReader{Reader: r, object: gather{limit: LineLimit(Hex{true, true}, false)}}).nextPair
}

func (r *jsonReader) nextPair() (Pair, error) {
	if err := r.findObject(); err != nil {
		return Pair{}, err
	}
	if err := r.readObject(); err != nil {
		return Pair{}, err
	}
	object := r.object.bytes()
	if err := r.in.checkUTF8(object); err != nil {
		return Pair{}, err
	}
	if r.hasFields() {
		return r.parseRecord(object)
	}
	p, err := parseJSON(object)
	if err != nil {
		return Pair{}, explainRecord(object, err)
	}
	return p, nil
}

// findObject consumes all that comes before the next object.
func (r *jsonReader) findObject() error {
	for {
		r.line = r.newlines + 1
		b, err := r.in.ReadByte()
		switch {
		case errors.Is(err, io.EOF) && r.inArray:
			return errors.New("the array has no closing ], so the file is cut off")
		case err != nil:
			return err
		case b == '{':
			return r.in.UnreadByte()
		case b == '\n':
			r.newlines++
		case b == '[' && !r.inArray, b == ']' && r.inArray:
			r.inArray = !r.inArray
		case strings.IndexByte(" \t\r,", b) < 0:
			if err := r.skipMark(); err != nil {
				return err
			}
		}
	}
}

// skipMark accepts the byte just read only if it starts a byte-order mark, as where files were joined.
func (r *jsonReader) skipMark() error {
	if err := r.in.UnreadByte(); err != nil {
		return err
	}
	if found, err := r.in.skip(utf8Mark); found || err != nil {
		return err
	}
	rest, err := r.in.sample()
	line, _, _ := bytes.Cut(rest, []byte("\n"))
	return cmp.Or(err, fmt.Errorf(`%s is not a JSON object; each record must be one, like {"key":"k","value":"v"}`, Quote(line)))
}

// readObject gathers bytes up to the brace that closes the first.
func (r *jsonReader) readObject() error {
	r.object.reset()
	var scan objectScan
	for !scan.ended {
		if _, err := r.in.Peek(1); errors.Is(err, io.EOF) {
			return fmt.Errorf("%s is not one whole JSON object, so the file is cut off", Quote(r.object.bytes()))
		} else if err != nil {
			return err
		}
		part, _ := r.in.Peek(r.in.Buffered()) // neither this nor Discard can fail on buffered bytes
		part = part[:scan.advance(part)]
		r.newlines += int64(bytes.Count(part, []byte("\n")))
		if err := r.object.add(part...); err != nil {
			return err
		}
		_, _ = r.in.Discard(len(part))
	}
	return nil
}

// An objectScan follows the nesting of one object.
type objectScan struct {
	depth             int
	inString, escaped bool
	previous          byte // the last byte outside strings that is not a space
	ended             bool
}

// advance returns how much of data belongs to the object. It also ends where
// the object is plainly broken, so that one bad line does not swallow the file.
func (s *objectScan) advance(data []byte) int {
	for i, b := range data {
		switch {
		case s.escaped:
			s.escaped = false
		case s.inString:
			s.escaped, s.inString, s.ended = b == '\\', b != '"', b == '\n'
		case b > ' ':
			switch b {
			case '"':
				s.inString = true
			case '{', '[':
				s.ended = s.depth > 0 && strings.IndexByte(":,[", s.previous) < 0
				s.depth++
			case '}', ']':
				s.depth--
				s.ended = s.depth == 0
			}
			s.previous = b
		}
		if s.ended {
			return i + 1
		}
	}
	return len(data)
}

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

// findName returns the place of the one name that equals want, or else of the one that does in another letter case.
func findName(names []string, want string) (int, error) {
	exact := func(name string) bool { return name == want }
	folded := func(name string) bool { return strings.EqualFold(name, strings.TrimSpace(want)) }
	for _, matches := range []func(string) bool{exact, folded} {
		i := slices.IndexFunc(names, matches)
		if i >= 0 && slices.ContainsFunc(names[i+1:], matches) {
			return 0, fmt.Errorf("more than one field is named %q", want)
		}
		if i >= 0 {
			return i, nil
		}
	}
	return 0, fmt.Errorf("there is no field %q, only %s", want, listNames(names))
}

func listNames(names []string) string {
	const most = 20
	var quoted []string
	for _, name := range names[:min(len(names), most)] {
		quoted = append(quoted, Quote([]byte(name)))
	}
	if len(names) > most {
		quoted = append(quoted, "...")
	}
	return cmp.Or(strings.Join(quoted, ", "), "none")
}
