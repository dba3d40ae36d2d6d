package redis_test

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/db/list"
	"github.com/dashkv/dashkv/internal/enginetest"
)

var steps = flag.Int("steps", 5000, "commands per setting")

var testSeed = enginetest.Seed

// generator makes random list commands.
type generator struct {
	*rand.Rand
	redis  *server
	keys   []string
	binary bool // elements may be large, and hold any byte
}

func (g generator) pick(choices ...string) string { return choices[g.IntN(len(choices))] }

func (g generator) elem() string {
	switch n := g.IntN(200); {
	case n < 100 || !g.binary:
		return g.pick("", "a", "b", "-7", "007", "12", "two words", "line\nbreak")
	case n < 160:
		return strings.Repeat(g.pick("x", "\x00\xff", "\r\n"), 20<<g.IntN(5))
	case n < 199:
		b := make([]byte, g.IntN(600))
		for i := range b {
			b[i] = byte(g.Uint32())
		}
		return string(b)
	}
	return strings.Repeat("L", 4096<<g.IntN(5)-g.IntN(5)) // about one node
}

func (g generator) command() []string {
	key := g.pick(g.keys...)
	length, err := strconv.Atoi(strings.Trim(string(g.redis.do("llen", key)), ":\r\n"))
	ok(g.redis.t, err)
	between := func(low, high int) string { return strconv.Itoa(low + g.IntN(high-low+1)) }
	index := func() string {
		if g.IntN(20) == 0 {
			return g.pick("0", "-1", "2147483647", "-2147483648")
		}
		return between(-length-2, length+2)
	}
	switch n := g.IntN(1000); {
	case n < 380:
		cmd := []string{g.pick("lpush", "rpush"), key, g.elem()}
		for range g.IntN(8) / 7 * g.IntN(40) {
			cmd = append(cmd, g.elem())
		}
		return cmd
	case n < 520:
		return []string{g.pick("lpop", "rpop"), key}
	case n < 580:
		return []string{g.pick("lpop", "rpop"), key, between(0, 15)}
	case n < 610:
		return []string{"llen", key}
	case n < 700:
		return []string{"lindex", key, index()}
	case n < 760:
		return []string{"lrange", key, index(), index()}
	case n < 830:
		return []string{"lset", key, index(), g.elem()}
	case n < 910:
		return []string{"linsert", key, g.pick("before", "after"), g.elem(), g.elem()}
	case n < 960:
		return []string{"lrem", key, between(-4, 4), g.elem()}
	case n < 996:
		return []string{"ltrim", key, between(0, 6), between(-7, -1)}
	case n < 999 || !g.binary:
		return []string{"ltrim", key, index(), index()}
	}
	return []string{"del", key}
}

// apply runs a command through the library, and returns the reply that Redis would give.
func apply(t *testing.T, l *list.List, cmd []string) reply {
	number := func(i int) int {
		n, err := strconv.Atoi(cmd[i])
		ok(t, err)
		return n
	}
	// answer returns r if err is nil, and otherwise the reply that expected has for err.
	answer := func(r reply, err error, expected map[error]reply) reply {
		if instead, found := expected[err]; found {
			return instead
		}
		ok(t, err)
		return r
	}
	end := list.Head
	args := toBytes(cmd)
	if cmd[0][0] == 'r' || cmd[0] == "linsert" && cmd[2] == "after" {
		end = list.Tail
	}
	switch cmd[0] {
	case "lpush", "rpush":
		n, err := l.Push(end, args[2:]...)
		return answer(integer(n), err, nil)
	case "lpop", "rpop":
		if len(cmd) == 2 {
			elem, err := l.Pop(end)
			return answer(bulk(elem), err, map[error]reply{list.ErrEmpty: nilBulk})
		}
		elems, err := l.PopN(end, number(2))
		return answer(array(elems), err, map[error]reply{list.ErrEmpty: nilArray})
	case "llen":
		n, err := l.Len()
		return answer(integer(n), err, nil)
	case "lindex":
		elem, err := l.Index(number(2))
		return answer(bulk(elem), err, map[error]reply{list.ErrIndex: nilBulk})
	case "lrange":
		elems, err := l.Range(number(2), number(3))
		return answer(array(elems), err, nil)
	case "lset":
		return answer(okay, l.Set(number(2), args[3]),
			map[error]reply{list.ErrEmpty: failure("no such key"), list.ErrIndex: failure("index out of range")})
	case "linsert":
		n, err := l.Insert(end, args[3], args[4])
		return answer(integer(n), err, map[error]reply{list.ErrEmpty: integer(0), list.ErrPivot: integer(-1)})
	case "lrem":
		n, err := l.Remove(number(2), args[3])
		return answer(integer(n), err, nil)
	case "ltrim":
		return answer(okay, l.Trim(number(2), number(3)), nil)
	}
	n, err := l.Len()
	return answer(integer(min(n, 1)), errors.Join(err, l.Delete()), nil)
}

func TestRepliesMatchRedis(t *testing.T) {
	for i, setting := range [][2]int{{-2, 0}, {-2, 1}, {-1, 2}, {-3, 1}, {-4, 0}, {-5, 1}, {1, 0}, {2, 1}, {5, 3}, {128, 2}} {
		o := &list.Options{NodeSize: setting[0], CompressDepth: setting[1]}
		t.Run(fmt.Sprintf("size %d depth %d", o.NodeSize, o.CompressDepth), func(t *testing.T) {
			redis := startServer(t)
			for name, value := range map[string]int{"list-max-ziplist-size": o.NodeSize, "list-compress-depth": o.CompressDepth} {
				if r := redis.do("config", "set", name, strconv.Itoa(value)); r != okay {
					t.Fatal(r)
				}
			}
			g := generator{
				Rand:   rand.New(rand.NewPCG(testSeed(t), uint64(i))),
				redis:  redis,
				keys:   []string{"", "q", "q\x00"},
				binary: true,
			}
			dir := t.TempDir()
			for done := 0; done < *steps; done += 1000 {
				compare(t, g, dir, o, min(1000, *steps-done))
			}
		})
	}
}

// compare opens the database, runs n commands on both sides, and compares
// every reply and then the whole of every list.
func compare(t *testing.T, g generator, dir string, o *list.Options, n int) {
	d, err := db.Open(dir, &db.Options{WriteBufferSize: 1 << 20})
	ok(t, err)
	defer func() { ok(t, d.Close()) }()
	lists := map[string]*list.List{}
	for _, key := range g.keys {
		lists[key], err = list.Open(d, key, o)
		ok(t, err)
	}
	for range n {
		cmd := g.command()
		if got, want := apply(t, lists[cmd[1]], cmd), g.redis.do(cmd...); got != want {
			t.Fatalf("%.40q:\ndashkv %.300q\nredis  %.300q", cmd, got, want)
		}
	}
	var names []string
	for name, err := range list.Names(d) {
		ok(t, err)
		names = append(names, name)
	}
	for key, l := range lists {
		var elems [][]byte
		for elem, err := range l.All(list.Head) {
			ok(t, err)
			elems = append(elems, elem)
		}
		if array(elems) != g.redis.do("lrange", key, "0", "-1") || slices.Contains(names, key) != (g.redis.do("exists", key) == integer(1)) {
			t.Fatalf("list %q differs from Redis's; the names are %q", key, names)
		}
	}
}

func TestOutputMatchesRedisCLI(t *testing.T) {
	need(t, "redis-cli")
	redis := startServer(t)
	program := filepath.Join(t.TempDir(), "dashkv")
	dir := "--db=" + t.TempDir()
	build := exec.Command("go", "build", "-o", program, "./cmd/dashkv")
	build.Dir = "../.."
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	same := func(cmd []string, flags ...string) {
		out, err := exec.Command("redis-cli", append([]string{"-s", redis.socket, "--raw"}, cmd...)...).Output()
		ok(t, err)
		var stderr strings.Builder
		ours := exec.Command(program, slices.Concat([]string{dir}, flags, cmd)...)
		ours.Stderr = &stderr
		got, err := ours.Output()
		want := string(out)
		// Where redis-cli prints an error, dashkv fails with the same words on standard error.
		if message, failed := strings.CutPrefix(strings.TrimSpace(want), "ERR "); failed {
			message, _, _ = strings.Cut(message, " for '")
			if err == nil || len(got) > 0 || !strings.Contains(stderr.String(), message) {
				t.Fatalf("%q: got %q, %v, %q; want the error %q", cmd, got, err, &stderr, message)
			}
		} else if err != nil || string(got) != want {
			t.Fatalf("%q: got %q, %v, %q; want %q", cmd, got, err, &stderr, want)
		}
	}
	same(strings.Fields("rpush q a b c"), "--create_if_missing", "--node_size=3", "--compress_depth=1")
	for line := range strings.SplitSeq("lpop none,lpop none 2,rpop q 0,llen none,lindex none 0,lindex q 3,lrange none 0 -1,lrange q 2 1,"+
		"lrange q -9223372036854775808 9223372036854775807,lset none 0 x,lset q 3 x,linsert none BEFORE a x,linsert q After z x,"+
		"lrem none 0 a,ltrim none 0 1,lpop q -1,lindex q one,lrange q 0 9223372036854775808,linsert q beside a x,lpush q,llen q q", ",") {
		same(strings.Fields(line))
	}
	g := generator{Rand: rand.New(rand.NewPCG(testSeed(t), 0)), redis: redis, keys: []string{"q", "other list"}}
	for range *steps / 25 {
		same(g.command())
	}
}
