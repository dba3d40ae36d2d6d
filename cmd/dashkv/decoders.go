package main

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/dashkv/dashkv/cmd/dashkv/internal/browser"
	"github.com/dashkv/dashkv/db"
)

// decoders are the values of --decode. Each refuses a database of another kind.
var decoders = map[string]func(*cli.Context, *db.DB, *selection) (*decoder, error){
	"localstorage": localStorageDecoder,
	"indexeddb":    indexedDBDecoder,
}

func localStorageDecoder(c *cli.Context, d *db.DB, selected *selection) (*decoder, error) {
	dir := c.String("db")
	if orderName(dir) == browser.IndexedDBOrder {
		return nil, fmt.Errorf("%s is an IndexedDB database; use --decode=indexeddb", dir)
	}
	if ok, err := browser.IsLocalStorage(d); err != nil || !ok {
		return nil, cmp.Or(err, fmt.Errorf(`%s is not Local Storage, which lies in a profile's folder "Local Storage/leveldb"; check --db, or leave out --decode`, dir))
	}
	columns := []string{"origin", "key"}
	values := wantsValues(c)
	if values {
		columns = append(columns, "value")
	}
	return &decoder{columns, func(key, value []byte) (*row, error) {
		item, ok, err := browser.DecodeItem(key, value)
		if !ok || !selected.hasDecodedKey(item.Key) || !selected.hasDecodedValue(item.Value) {
			return nil, err
		}
		r := &row{text: item.Origin + " : " + item.Key, cells: []cell{stringCell(item.Origin), stringCell(item.Key)}}
		if values {
			r.text += " : " + item.Value
			r.cells = append(r.cells, stringCell(item.Value))
		}
		return r, nil
	}}, nil
}

func indexedDBDecoder(c *cli.Context, d *db.DB, selected *selection) (*decoder, error) {
	dir := c.String("db")
	if orderName(dir) != browser.IndexedDBOrder {
		return nil, fmt.Errorf(`%s is not an IndexedDB database, which lies in a folder whose name ends in "indexeddb.leveldb"; check --db and --decode`, dir)
	}
	x, err := browser.NewIndexedDB(d, dir)
	if err != nil {
		return nil, err
	}
	x.Warn = func(err error) { warnf(c, "a value is in a blob file, and is left out: %v", err) }
	open, err := x.HasOpenTransaction()
	if err != nil {
		return nil, err
	} else if open {
		warnf(c, "a transaction has not committed, so some of these records may yet be taken back")
	}
	columns := []string{"database", "store", "key_type", "key"}
	values := wantsValues(c)
	if values {
		columns = append(columns, "value_type", "value", "value_hex", "value_file")
	}
	return &decoder{columns, func(key, value []byte) (*row, error) {
		record, ok, err := x.Record(key)
		if !ok || !selected.hasDecodedKey(record.Key.Text) {
			return nil, err
		}
		r := recordRow(record)
		if !values && selected.value == nil {
			return r, nil
		}
		v, err := x.Value(record, value)
		if err != nil || !selected.hasDecodedValue(cmp.Or(v.JSON, v.Hex)) {
			return nil, err
		}
		if values {
			r.addValue(v)
		}
		return r, nil
	}}, nil
}

func recordRow(record browser.Record) *row {
	k := record.Key
	return &row{
		text:  record.Database + " : " + record.Store + " : " + k.Type + " " + k.JSON,
		cells: []cell{stringCell(record.Database), stringCell(record.Store), stringCell(k.Type), {k.Text, k.JSON}},
	}
}

func (r *row) addValue(v browser.Value) {
	words := []string{cmp.Or(v.JSON, v.Type)}
	var hex, file cell
	if v.Hex != "" {
		words = append(words, "hex", v.Hex)
		hex = stringCell(v.Hex)
	}
	if v.File != "" {
		words = append(words, "in file", v.File)
		file = stringCell(v.File)
	}
	r.text += " : " + strings.Join(words, " ")
	r.cells = append(r.cells, stringCell(v.Type), cell{v.JSON, v.JSON}, hex, file)
}
