// Transcript makes seeded calls to goleveldb's API and prints every answer and
// error. Built against goleveldb and against the drop-in, it must print the same.
//
//	transcript PART SEED DIR
package main

import (
	"bufio"
	"fmt"
	"hash/crc32"
	"io/fs"
	"log"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"

	"github.com/syndtr/goleveldb/leveldb/errors"
)

var (
	out    = bufio.NewWriter(os.Stdout)
	random *rand.Rand
	dir    string
)

var parts = map[string]func(){
	"bytewise": func() { session(nil, false) },
	"mirrored": mirroredSession,
	"memory":   func() { session(nil, true) },
	"misuse":   misuse,
	"tools":    tools,
}

func main() {
	if len(os.Args) != 4 || parts[os.Args[1]] == nil {
		log.Fatal("usage: transcript bytewise|mirrored|memory|misuse|tools SEED DIR")
	}
	seed, err := strconv.ParseUint(os.Args[2], 10, 64)
	must(err)
	random = rand.New(rand.NewPCG(seed, 0))
	dir = os.Args[3]
	parts[os.Args[1]]()
	must(out.Flush())
}

func must(err error) {
	if err != nil {
		log.Panic(err, out.Flush())
	}
}

// say prints one line. An error shows its type and text.
func say(what string, results ...any) {
	line := []string{what}
	for _, r := range results {
		switch r := r.(type) {
		case []byte:
			line = append(line, showBytes(r))
		case *fs.PathError:
			line = append(line, fmt.Sprintf("PathError(%v)", r.Err))
		case error:
			line = append(line, fmt.Sprintf("%T(%v, corrupted %v)", r, r, errors.IsCorrupted(r)))
		default:
			line = append(line, fmt.Sprintf("%+v", r))
		}
	}
	_, _ = out.WriteString(strings.Join(line, " ") + "\n") // Flush reports a failure
}

// showBytes does not tell nil from empty. In goleveldb, that depends on whether
// the pair has reached a table yet.
func showBytes(b []byte) string {
	if len(b) > 32 {
		return fmt.Sprintf("(%d bytes, %08x)", len(b), crc32.ChecksumIEEE(b))
	}
	return strconv.Quote(string(b))
}

// all packs a call's results for say.
func all(results ...any) []any { return results }

// panicOf returns what f panics with.
func panicOf(f func()) (value any) {
	defer func() { value = recover() }()
	f()
	return nil
}

func oneIn(n int) bool { return random.IntN(n) == 0 }

func pick[T any](from ...T) T { return from[random.IntN(len(from))] }

// newKey draws from few enough keys to repeat, with the empty one and both extreme bytes.
func newKey() []byte {
	key := make([]byte, random.IntN(5))
	for i := range key {
		key[i] = pick[byte](0, 'a', 'b', 'd', 0xff)
	}
	return flip(key)
}

func newValue() []byte {
	value := make([]byte, random.IntN(pick(1, 8, 8, 100, 100, 3000)))
	for i := range value {
		value[i] = byte('a' + random.IntN(4))
	}
	return value
}
