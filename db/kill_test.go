//go:build unix

package db

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/dashkv/dashkv/internal/enginetest"
	"github.com/dashkv/dashkv/internal/pagemem"
	"github.com/dashkv/dashkv/internal/vfs"
)

// Each writer of the victim makes numbered batches. Batch n records n, fills
// one slot of a ring and empties the opposite one, so n alone says what the
// writer's keys must hold.
const killWriters, killSlots = 2, 200

func killKey(writer int, n int64) []byte { return fmt.Appendf(nil, "%d/%03d", writer, n%killSlots) }

func killValue(n int64) []byte {
	repeats := 1 + n*7919%40
	if n%97 == 0 {
		repeats *= 200 // past the mapping, and across blocks
	}
	return bytes.Repeat(fmt.Appendf(nil, "%012d", n), int(repeats))
}

func killCount(d *DB, writer int) (int64, error) {
	value, err := d.Get(fmt.Append(nil, writer))
	if errors.Is(err, ErrNotFound) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	return strconv.ParseInt(string(value), 10, 64)
}

// killAcks shares each writer's last acknowledged batch between the processes.
// A pipe would cost a system call a write, and most kills would land in it.
func killAcks(t *testing.T, root string) []atomic.Int64 {
	f, err := os.OpenFile(filepath.Join(root, "acks"), os.O_RDWR|os.O_CREATE, 0o644)
	must(t, err)
	must(t, f.Truncate(8*killWriters))
	shared, err := unix.Mmap(int(f.Fd()), 0, 8*killWriters, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	must(t, errors.Join(err, f.Close()))
	t.Cleanup(func() { must(t, unix.Munmap(shared)) })
	return pagemem.Cast[atomic.Int64](shared)
}

// unmappedFS gives the plain log on a file system that could map.
type (
	unmappedFS     struct{ vfs.FS }
	unmappedWriter struct{ vfs.Writer }
)

func (unmappedWriter) CanMap() bool { return false }

func (u unmappedFS) Create(name string) (vfs.Writer, error) {
	w, err := u.FS.Create(name)
	return unmappedWriter{w}, err
}

// beVictim writes until it is killed, or its parent is.
func beVictim(t *testing.T, root string, round int) {
	acks := killAcks(t, root)
	// A kill must never look like damage.
	o := Options{WriteBufferSize: 32 << 10 << (round % 3 * 3), StrictRecovery: true, manifestSize: 1}
	if round%4 == 3 {
		o.fs = unmappedFS{vfs.OS}
	}
	fmt.Println("opening")
	d := mustOpen(t, filepath.Join(root, "db"), o)
	for w := range killWriters {
		go func() {
			var b Batch
			n, err := killCount(d, w)
			for n++; err == nil; n++ {
				b.Reset()
				b.Put(killKey(w, n), killValue(n))
				b.Delete(killKey(w, n+killSlots/2))
				b.Put(fmt.Append(nil, w), fmt.Append(nil, n))
				err = d.Write(&b, &WriteOptions{Sync: n%1000 == 0})
				if err == nil {
					acks[w].Store(n)
				}
			}
			panic(err)
		}()
	}
	fmt.Println("writing")
	_, err := io.Copy(io.Discard, os.Stdin)
	t.Fatal("the parent has gone", err)
}

// TestKill kills real processes at random moments, one after another on one
// directory. No acknowledged write may be lost, and no batch torn.
func TestKill(t *testing.T) {
	if root := os.Getenv("DASHKV_VICTIM_DIR"); root != "" {
		round, err := strconv.Atoi(os.Getenv("DASHKV_VICTIM_ROUND"))
		must(t, err)
		beVictim(t, root, round)
	}
	rng := rand.New(rand.NewPCG(testSeed(t), 0))
	root := t.TempDir()
	acks := killAcks(t, root)
	dir := filepath.Join(root, "db")
	must(t, mustOpen(t, dir, Options{}).Close())
	var floor [killWriters]int64
	rounds := soaked(t, 40)
	for round := range rounds {
		var stderr bytes.Buffer
		cmd := enginetest.Self(t.Context(), t, "-test.run=^TestKill$")
		cmd.Env = append(os.Environ(), "DASHKV_VICTIM_DIR="+root, fmt.Sprint("DASHKV_VICTIM_ROUND=", round))
		cmd.Stderr = &stderr
		_, inErr := cmd.StdinPipe()
		stdout, outErr := cmd.StdoutPipe()
		must(t, errors.Join(inErr, outErr, cmd.Start()))

		// A third of the victims die about the time that they recover.
		out := bufio.NewReader(stdout)
		cue := "writing\n"
		within := 30 * time.Millisecond
		if round%3 == 2 {
			cue = "opening\n"
			within = 5 * time.Millisecond
		}
		var said []byte
		var err error
		for err == nil && !bytes.HasSuffix(said, []byte(cue)) {
			var line []byte
			line, err = out.ReadBytes('\n')
			said = append(said, line...)
		}
		if err == nil {
			time.Sleep(time.Duration(rng.Int64N(int64(within))))
			err = cmd.Process.Kill()
		}
		if waitErr := cmd.Wait(); err != nil || cmd.ProcessState.Sys().(syscall.WaitStatus).Signal() != syscall.SIGKILL {
			t.Fatalf("round %d: the victim ended by itself (%v, %v):\n%s%s", round, err, waitErr, said, &stderr)
		}

		// Looking read-only leaves the recovery to the next victim.
		d := mustOpen(t, dir, Options{ReadOnly: round < rounds-1, StrictRecovery: true})
		for w := range killWriters {
			n, err := killCount(d, w)
			must(t, err)
			if acked := max(acks[w].Load(), floor[w]); n < acked || n > acked+1 {
				t.Fatalf("round %d: writer %d is at batch %d, and %d was acknowledged", round, w, n, acked)
			}
			floor[w] = n
			for age := range min(n, killSlots) {
				value, err := d.Get(killKey(w, n-age))
				if age < killSlots/2 && !bytes.Equal(value, killValue(n-age)) || age >= killSlots/2 && !errors.Is(err, ErrNotFound) {
					t.Fatalf("round %d: at batch %d, the slot of batch %d holds %.12q, %v", round, n, n-age, value, err)
				}
			}
		}
		must(t, d.Close())
	}
	t.Logf("%d kills during %v batches", rounds, floor)
	if floor[0]+floor[1] == 0 {
		t.Error("no victim lived to write")
	}
}
