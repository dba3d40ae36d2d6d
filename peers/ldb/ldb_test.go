// Package ldb_test runs the same command lines through dashkv and RocksDB's
// ldb, and compares standard output and exit status. It leaves out the
// deliberate differences that docs/cli.md lists.
package ldb_test

import (
	"bytes"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

var seed = flag.Uint64("seed", 0, "seed of the random test; 0 picks one")

// A tool is one of the two programs, with a directory of its own to work in.
type tool struct{ path, dir string }

type result struct {
	stdout string
	status int
}

func (x tool) run(t *testing.T, stdin string, args ...string) (result, string) {
	t.Helper()
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(t.Context(), x.path, append([]string{"--db=db"}, args...)...)
	cmd.Dir = x.dir
	cmd.Stdin = strings.NewReader(stdin)
	cmd.Stdout = &stdout
	cmd.Stderr = &stderr
	if err := cmd.Run(); cmd.ProcessState == nil {
		t.Fatal(err)
	}
	return result{stdout.String(), cmd.ProcessState.ExitCode()}, stderr.String()
}

// both holds the two tools that are compared.
type both struct {
	t           *testing.T
	ldb, dashkv tool
}

// same runs a line through both tools and returns what they agree on.
func (b both) same(stdin string, args ...string) result {
	b.t.Helper()
	want, theirs := b.ldb.run(b.t, stdin, args...)
	got, ours := b.dashkv.run(b.t, stdin, args...)
	if got != want {
		b.t.Fatalf("%q with input %q:\ndashkv: %#v %s\n   ldb: %#v %.300s", args, stdin, got, ours, want, theirs)
	}
	return got
}

func TestAgainstLdb(t *testing.T) {
	ldb, err := exec.LookPath("ldb")
	if err != nil && os.Getenv("CI") == "true" {
		t.Fatal("ldb is missing: install Debian's rocksdb-tools")
	} else if err != nil {
		t.Skip("ldb is missing: install Debian's rocksdb-tools")
	}
	dashkv := filepath.Join(t.TempDir(), "dashkv")
	build := exec.Command("go", "build", "-o", dashkv, "./cmd/dashkv")
	build.Dir = "../.."
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	tests := map[string]func(both){"script": script, "random": random, "migration": migration, "bad query": badQuery}
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			test(both{
				t:      t,
				ldb:    tool{path: ldb, dir: t.TempDir()},
				dashkv: tool{path: dashkv, dir: t.TempDir()},
			})
		})
	}
}

// Each line of steps is an expected exit status and then a command's words, with _ for
// an empty word. The command's input, if any, follows " < ", with ; for a newline.
const steps = `
1 get a
1 put a 1
1 scan
1 compact
1 checkconsistency
1 load < a ==> 1;
0 put a 1 --create_if_missing
0 --create_if_missing batchput b 2 c.x 3 c.y 44 d.e.f _ -5 -6 help help
0 put é ü --bloom_bits=14 --block_size=1024 --write_buffer_size=8388608 --compression_type=no
0 put --hex 0x7aff 0x610a62
0 put 0x6b v --key_hex
0 put l --value_hex 0x
0 get a
0 get -5
0 get help
0 get d.e.f
0 get 0x7AFF --hex
0 get 0x7AFF --key_hex
0 get --value_hex l
1 get absent
1 get
1 get a b
1 put a
1 put a b c
1 batchput a 1 b
1 delete
1 deleterange a
1 frobnicate
1 get a --from=b
1 get a --create_if_missing
1 dump --no_value
1 scan --max_keys=many
0 scan
0 scan --hex
0 scan --hex=true --max_keys=1
0 scan --hex=false --max_keys=1
0 scan --key_hex --from=0x62 --to=0x64
0 scan --value_hex --from=b
0 scan --no_value
0 scan --no_value --hex --max_keys=3
0 scan --max_keys=-1 --from= --to=
0 scan --from=c --to=a
0 dump
0 dump --hex
0 dump --key_hex --to=0x63
0 dump --value_hex --from=c --max_keys=2
0 dump --max_keys=0
0 dump --from=c --to=a
0 dump --count_delim
0 --count_delim dump --hex
0 dump --count_delim=e.
0 dump --count_delim=. --from=c --max_keys=3
0 dump --count_delim=. --from=y --to=z
0 put _ empty
0 get _
0 scan --max_keys=2
0 delete _
0 delete absent
0 delete --hex 0x7aff
0 deleterange b c.y
0 deleterange a a
0 deleterange _ _
0 deleterange --hex 0x2d 0x2e
0 compact --from=a --to=e
0 compact
0 checkconsistency
0 dump
0 load
0 load < m ==> 1;n ==> x ==> y; ==> no key;o ==> ;Keys in range: 4;
0 load --hex --compact < 0x70 ==> 0x71;0x7172 ==> 0x
0 load --value_hex < r ==> 0x73;
0 dump --hex
0 query
0 query < put q 5;get q;help;delete q;;put e ;get e;get ;delete 
0 query --hex < put 0x6a 0x6b;get 0x6a;delete 0x6a;
0 query --key_hex < put 0x6a v;get 0x6a;
1 query < get a;get absent;put never run;
0 scan
0 checkpoint --checkpoint_dir=checkpoint
1 checkpoint --checkpoint_dir=checkpoint
0 scan --db=checkpoint
0 backup --backup_dir=backup
0 restore --backup_dir=backup --db=restored
0 scan --db=restored
1 deleterange z a` // last, as it damages ldb's database

func script(b both) {
	for step := range strings.SplitSeq(strings.TrimSpace(steps), "\n") {
		line, stdin, _ := strings.Cut(step, " < ")
		words := strings.Fields(line)
		for i, w := range words {
			if w == "_" {
				words[i] = ""
			}
		}
		if r := b.same(strings.ReplaceAll(stdin, ";", "\n"), words[1:]...); fmt.Sprint(r.status) != words[0] {
			b.t.Fatalf("%s: both exit with %d", step, r.status)
		}
	}
}

// badQuery checks that bad query lines get the same replies, although only dashkv then fails.
func badQuery(b both) {
	const lines = "frobnicate\nget  q\nput q\nput q r s\ncount\nput q 5\n"
	b.same("", "put", "a", "1", "--create_if_missing")
	want, _ := b.ldb.run(b.t, lines, "query")
	got, stderr := b.dashkv.run(b.t, lines, "query")
	if got.stdout != want.stdout || got.status != 1 || want.status != 0 {
		b.t.Fatalf("dashkv: %#v %s\n   ldb: %#v", got, stderr, want)
	}
}

func random(b both) {
	if *seed == 0 {
		*seed = uint64(time.Now().UnixNano())
	}
	b.t.Logf("-seed=%d", *seed)
	rng := rand.New(rand.NewPCG(*seed, 0))
	word := func() string {
		s := "0x"
		for range 1 + rng.IntN(3) {
			s += []string{"00", "0A", "61", "FF"}[rng.IntN(4)]
		}
		return s
	}
	b.same("", "put", "a", "1", "--create_if_missing")
	for range 150 {
		x, y := word(), word()
		from := min(x, y)
		to := max(x, y)
		limit := fmt.Sprint("--max_keys=", 1+rng.IntN(20))
		lines := [][]string{
			{"put", x, y}, {"batchput", x, y, word(), "0x", word(), word(), word(), word()}, {"load"},
			{"get", x}, {"delete", x}, {"deleterange", from, to}, {"compact"},
			{"scan", "--from=" + from, "--to=" + to}, {"scan", "--from=" + x, limit, "--no_value"}, {"dump", "--to=" + x, limit},
		}
		b.same(x+" ==> "+y+"\n"+y+" ==> "+x+"\n", append(lines[rng.IntN(len(lines))], "--hex")...)
	}
	b.same("", "dump", "--hex")
}

// migration has each tool load the other's dump.
func migration(b both) {
	const pairs = "0x ==> 0x00\n0x000A0D ==> 0x\n0xFF ==> 0x203D3D3E20\n"
	b.same(pairs, "load", "--hex", "--create_if_missing")
	for _, way := range [][2]tool{{b.ldb, b.dashkv}, {b.dashkv, b.ldb}} {
		dump, _ := way[0].run(b.t, "", "dump", "--hex")
		if r, stderr := way[1].run(b.t, dump.stdout, "load", "--hex", "--db=copy", "--create_if_missing"); r != (result{}) {
			b.t.Fatalf("%s load: %#v %s", way[1].path, r, stderr)
		}
	}
	if r := b.same("", "dump", "--hex", "--db=copy"); r.stdout != pairs+"Keys in range: 3\n" {
		b.t.Errorf("the copies hold %q", r.stdout)
	}
}
