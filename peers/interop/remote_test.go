//go:build unix

// Package interop passes directories between dashkv, C++ LevelDB and goleveldb.
package interop

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync"
	"testing"
)

// Every engine runs in a process of its own, which opens one database and
// closes it at the end of its input. A message is a count of words and a
// newline, then for each word its length, a newline and its bytes. A reply
// starts with an error, or with an empty word; the first reports on the open.
//
//	write, transact KEY VALUE...  one batch; goleveldb can make it a transaction
//	get KEY...                    replies VALUE...
//	scan, scanback                replies KEY VALUE...
//	compact [FROM TO]
//	snapshot                      LevelDB only; it is never released
//
// A VALUE is "=" and the bytes, or empty for none.

type engine string

const (
	dashkv    engine = "dashkv"
	leveldb   engine = "leveldb"
	goleveldb engine = "goleveldb"

	serveEnv = "DASHKV_INTEROP_SERVE"
)

var engines = []engine{dashkv, leveldb, goleveldb}

// The flags of an open. An engine ignores those that it has no use for.
const (
	create      = "create"
	bloom       = "bloom"
	reversed    = "reversed" // the comparator
	plain       = "plain"    // no compression
	reuseLogs   = "reuse"
	largeBuffer = "largebuffer" // a write buffer that no test fills
	lenient     = "lenient"     // goleveldb's default strictness, not all of it
	repair      = "repair"
	abandon     = "abandon" // exit without closing
	deep        = "deep"    // tiny levels, so that goleveldb makes more than seven
)

var buildDir string

func TestMain(m *testing.M) {
	var err error
	if e := os.Getenv(serveEnv); e != "" {
		err = serve(engine(e), os.Args[1], os.Args[2:])
	} else {
		err = runTests(m)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// runTests runs the tests with a temporary buildDir.
func runTests(m *testing.M) (err error) {
	buildDir, err = os.MkdirTemp("", "interop")
	if err != nil {
		return err
	}
	m.Run()
	return os.RemoveAll(buildDir)
}

var errMissing = errors.New("a tool is missing")

var driver = sync.OnceValues(func() (string, error) {
	if out, err := exec.Command("g++", "-E", "-include", "leveldb/export.h", "-x", "c++", os.DevNull).CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w: install g++ and libleveldb-dev: %w\n%s", errMissing, err, out)
	}
	path := filepath.Join(buildDir, "driver")
	// LevelDB may be built without type information, which a subclass then cannot have.
	out, err := exec.Command("g++", "-std=c++17", "-fno-rtti", "-o", path, "testdata/driver.cc", "-lleveldb").CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%w\n%s", err, out)
	}
	return path, nil
})

// need skips the test if err is for a missing tool, except in CI.
func need(t *testing.T, err error) {
	t.Helper()
	if errors.Is(err, errMissing) && os.Getenv("CI") != "true" {
		t.Skip(err)
	}
	must(t, err)
}

func send(w io.Writer, words ...string) error {
	message := fmt.Appendln(nil, len(words))
	for _, word := range words {
		message = append(fmt.Appendln(message, len(word)), word...)
	}
	_, err := w.Write(message)
	return err
}

func receive(r *bufio.Reader) ([]string, error) {
	count, err := receiveNumber(r)
	if err != nil {
		return nil, err
	}
	var words []string
	for range count {
		size, err := receiveNumber(r)
		if err != nil {
			return nil, err
		}
		word := make([]byte, size)
		if _, err := io.ReadFull(r, word); err != nil {
			return nil, err
		}
		words = append(words, string(word))
	}
	return words, nil
}

func receiveNumber(r *bufio.Reader) (int, error) {
	line, err := r.ReadString('\n')
	if err != nil {
		return 0, err
	}
	return strconv.Atoi(line[:len(line)-1])
}

// remote is a database that another process has open.
type remote struct {
	t      *testing.T
	engine engine
	cmd    *exec.Cmd
	in     io.WriteCloser
	out    *bufio.Reader
}

// tryOpen starts e on dir. If the engine refuses dir, the error has its message.
func tryOpen(t *testing.T, e engine, dir string, flags ...string) (*remote, error) {
	t.Helper()
	program, err := os.Executable()
	if e == leveldb {
		program, err = driver()
	}
	need(t, err)
	r := &remote{t: t, engine: e, cmd: exec.Command(program, append([]string{dir}, flags...)...)}
	r.cmd.Env = append(os.Environ(), serveEnv+"="+string(e), "GORACE=atexit_sleep_ms=0")
	r.cmd.Stderr = os.Stderr
	r.in, err = r.cmd.StdinPipe()
	must(t, err)
	out, err := r.cmd.StdoutPipe()
	must(t, err)
	r.out = bufio.NewReader(out)
	must(t, r.cmd.Start())
	t.Cleanup(r.kill)
	_, err = r.reply()
	if err != nil {
		r.close()
	}
	return r, err
}

func open(t *testing.T, e engine, dir string, flags ...string) *remote {
	t.Helper()
	r, err := tryOpen(t, e, dir, flags...)
	must(t, err)
	return r
}

func (r *remote) reply() ([]string, error) {
	words, err := receive(r.out)
	if err != nil {
		return nil, fmt.Errorf("%s gave no reply: %w", r.engine, err)
	}
	if words[0] != "" {
		return nil, fmt.Errorf("%s: %s", r.engine, words[0])
	}
	return words[1:], nil
}

func (r *remote) answer(request ...string) ([]string, error) {
	if err := send(r.in, request...); err != nil {
		return nil, err
	}
	return r.reply()
}

func (r *remote) do(request ...string) {
	r.t.Helper()
	_, err := r.answer(request...)
	must(r.t, err)
}

func (r *remote) close() {
	r.t.Helper()
	must(r.t, errors.Join(r.in.Close(), r.cmd.Wait()))
}

func (r *remote) kill() {
	if r.cmd.ProcessState == nil && r.cmd.Process.Kill() == nil {
		_ = r.cmd.Wait() // it reports the kill
	}
}
