package main

import (
	"encoding/hex"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dashkv/dashkv/cmd/dashkv/internal/browser"
	"github.com/dashkv/dashkv/db"
)

// indexedDB makes a database in IndexedDB's order, from keys and values in hex.
// It has a database "d" with an object store "s", whose records start with 00010101.
func indexedDB(t *testing.T, pairs ...string) fixture {
	f := newFixture(t)
	d, err := db.Open(f.dir, &db.Options{Comparer: &db.Comparer{Name: browser.IndexedDBOrder, Compare: browser.CompareIndexedDB}})
	noError(t, err)
	for _, pair := range append(pairs, "00000000C9000100 64=01", "00010000320100=0073") {
		keyHex, valueHex, _ := strings.Cut(strings.ReplaceAll(pair, " ", ""), "=")
		key, err := hex.DecodeString(keyHex)
		noError(t, err)
		value, err := hex.DecodeString(valueHex)
		noError(t, err)
		noError(t, d.Put(key, value))
	}
	noError(t, d.Close())
	return f
}

func TestDecodeTellsWhatItLeavesOut(t *testing.T) {
	const record, line = "00010101 01010061 = 01 FF14FF0F54", `d : s : string "a" : true` + "\n"
	for _, c := range []struct {
		pair, stderr string
		status       int
	}{
		{"00010201 0100 = 01 FF14FF0F54", "left out 1 record of deleted object stores", 0},
		{"00020101 0100 = 01 FF14FF0F54", "left out 1 record of deleted object stores", 0},
		{"00000000 32 01 07 = 0A00", "a transaction has not committed", 0},
		{"00010101 0300 = 01 FF14FF0F54", "could not decode 1 pair, the first at key 0x000101010300", exitFailed},
	} {
		r := indexedDB(t, record, c.pair).pipe("", "scan", "--decode=indexeddb")
		r.check(t, c.status, c.stderr)
		if r.stdout != line {
			t.Errorf("%s: got %q", c.pair, r.stdout)
		}
	}
	indexedDB(t, record, "00000000 32 01 07 = 1001").want(line, "scan", "--decode=indexeddb") // it has committed

	r := newFixture(t, "VERSION", "1", "_o\x00\x01a", "\x07?", "_o\x00\x01b", "\x01\xE9").pipe("", "scan", "--decode=localstorage")
	r.check(t, exitFailed, "could not decode 1 pair, the first at key 0x5F6F000161")
	if r.stdout != "o : b : é\n" {
		t.Errorf("got %q", r.stdout)
	}
}

func TestDecodeRefusesWhatDoesNotFit(t *testing.T) {
	f := newFixture(t, "a", "1")
	f.fail("use localstorage or indexeddb", "scan", "--decode=cookies")
	f.fail("is not Local Storage", "scan", "--decode=localstorage", "--format=csv")
	f.fail("is not an IndexedDB database", "count", "--decode=indexeddb")
	for _, flag := range []string{"--hex", "--from", "--ignore_comparator", "--count_only"} {
		f.fail(flag+" is for pairs as they are stored", "dump", "--decode=localstorage", flag+"=1")
	}
	f.want("OK\n", "delete", "a")
	f.want("origin\tkey\n", "scan", "--decode=localstorage", "--format=tsv", "--no_value")
}

// TestDecodePublicSamples reads what older and other builds of Chrome wrote.
func TestDecodePublicSamples(t *testing.T) {
	root := os.Getenv("DASHKV_SAMPLES")
	if root == "" {
		t.Skip("set DASHKV_SAMPLES to the folder of public LevelDB samples")
	}
	fixture{t, filepath.Join(root, "chrome150-localstorage")}.match(`(?m)^http://[\d.:]+ : unicode : \p{Han}+ café`, "scan", "--decode=localstorage")
	f := fixture{t, filepath.Join(root, "chrome109-indexeddb")}
	f.want("4\n", "count", "--decode=indexeddb")
	f.match(`^[^:]+ : [^:]+ : number 1 : \{"id":1,.*"\d{4}-\d\d-\d\dT`, "scan", "--decode=indexeddb", "--match=1")
}
