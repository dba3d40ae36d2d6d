//go:build linux

package main

import (
	"bufio"
	"bytes"
	"context"
	"crypto/sha256"
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/dashkv/dashkv/internal/measure/usage"
)

// A result is what one process did and what it took, from start to exit.
type result struct {
	outcomes []outcome // one per step
	cpu      time.Duration
	memory   usage.Memory
	// written is counted by the kernel as pages are dirtied, so it includes
	// writes through a mapping, and logs deleted before they reach the disk.
	written int64
	read    int64 // from the disk, with what the kernel read ahead
	disk    int64 // allocated to the database once it is closed
}

// errMissing reports that an engine needs something that is not installed.
var errMissing = errors.New("install g++, libleveldb-dev, librocksdb-dev, liblmdb-dev and redis-server, or leave the engine out of --engines")

// supervise starts cmd, calls during, and waits for cmd to exit.
func supervise(cmd *exec.Cmd, during func() error) (r result, err error) {
	cmd.Stderr = os.Stderr
	if err := cmd.Start(); errors.Is(err, exec.ErrNotFound) {
		return r, fmt.Errorf("%w: %w", err, errMissing)
	} else if err != nil {
		return r, err
	}
	peak := usage.WatchMemory(cmd.Process.Pid)
	err = during()
	if err != nil {
		_ = cmd.Process.Kill() // it may have ended already; Wait says how
	}
	err = errors.Join(err, cmd.Wait())
	r.memory = peak()
	if err != nil {
		return r, err
	}
	r.cpu = cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()
	used := cmd.ProcessState.SysUsage().(*syscall.Rusage)
	r.read = int64(used.Inblock) * 512    //nolint:unconvert // int32 on 386
	r.written = int64(used.Oublock) * 512 //nolint:unconvert // int32 on 386
	return r, nil
}

// runWorker feeds a worker its encoded job and reads the outcomes.
func runWorker(cmd *exec.Cmd, j *job, input []byte) (result, error) {
	var out bytes.Buffer
	cmd.Stdin = bytes.NewReader(input)
	cmd.Stdout = &out
	r, err := supervise(cmd, func() error { return nil })
	if err != nil {
		return r, err
	}
	r.outcomes = make([]outcome, len(j.Steps))
	lines := json.NewDecoder(&out)
	for i, s := range j.Steps {
		if err := lines.Decode(&r.outcomes[i]); err != nil {
			return r, fmt.Errorf("reading the outcome of %s: %w", s.Op, err)
		}
	}
	r.disk, err = allocated(j.Dir)
	return r, err
}

// allocated leaves out holes, and blocks that are reserved beyond a file's end.
func allocated(dir string) (total int64, err error) {
	err = filepath.WalkDir(dir, func(_ string, d fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		info, err := d.Info()
		if err == nil && !d.IsDir() {
			total += min(info.Size(), info.Sys().(*syscall.Stat_t).Blocks*512)
		}
		return err
	})
	return total, err
}

func launchGo(ctx context.Context, j *job) (result, error) {
	input, err := json.Marshal(j)
	if err != nil {
		return result{}, err
	}
	self, err := os.Executable()
	if err != nil {
		return result{}, err
	}
	cmd := exec.CommandContext(ctx, self)
	cmd.Env = append(os.Environ(), workerEnv+"=1")
	return runWorker(cmd, j, input)
}

//go:embed cpp
var cppFiles embed.FS

func launchCpp(flags ...string) func(context.Context, *job) (result, error) {
	return func(ctx context.Context, j *job) (result, error) {
		path, err := compile(ctx, flags)
		if err != nil {
			return result{}, err
		}
		return runWorker(exec.CommandContext(ctx, path, j.Dir), j, encodeForCpp(j))
	}
}

// compile returns the path of the C++ worker, which it keeps in the user's
// cache under a hash of the source, the flags and the installed libraries.
func compile(ctx context.Context, flags []string) (_ string, err error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	library := "lib" + strings.TrimPrefix(flags[len(flags)-1], "-l") + ".so"
	found, err := exec.CommandContext(ctx, "g++", "-print-file-name="+library).Output()
	if err != nil {
		return "", fmt.Errorf("%w: %w", err, errMissing)
	}
	versioned, err := filepath.EvalSymlinks(strings.TrimSpace(string(found)))
	if err != nil {
		return "", fmt.Errorf("g++ finds no %s: %w", library, errMissing)
	}
	identity := fmt.Append(nil, flags, versioned)
	sources, err := fs.Glob(cppFiles, "cpp/*")
	if err != nil {
		return "", err
	}
	for _, name := range sources {
		text, err := cppFiles.ReadFile(name)
		if err != nil {
			return "", err
		}
		identity = append(identity, text...)
	}
	sum := sha256.Sum256(identity)
	path := filepath.Join(cache, "dashkv-race", fmt.Sprintf("worker-%x", sum[:8]))
	if _, err := os.Stat(path); err == nil {
		return path, nil
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		return "", err
	}
	build, err := os.MkdirTemp(filepath.Dir(path), "build-")
	if err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(build)) }()
	if err := os.CopyFS(build, cppFiles); err != nil {
		return "", err
	}
	partial := filepath.Join(build, "worker")
	args := []string{"-std=c++17", "-O2", "-DNDEBUG", "-Wall", "-pthread", "-o", partial, filepath.Join(build, "cpp", "worker.cc")}
	cmd := exec.CommandContext(ctx, "g++", append(args, flags...)...)
	cmd.Stderr = os.Stderr
	if err := cmd.Run(); err != nil {
		return "", fmt.Errorf("compiling the C++ worker: %w", err)
	}
	return path, os.Rename(partial, path)
}

func encodeForCpp(j *job) []byte {
	sync := 0
	if j.Sync {
		sync = 1
	}
	text := fmt.Appendln(nil, j.Shape, sharedPrefix, j.Num, j.ValueSize, j.Buffer, j.Cache, j.OpenFiles, sync,
		len(j.Steps), len(j.Zipf), len(j.Pool))
	for _, s := range j.Steps {
		text = fmt.Appendln(text, s.Op, s.Count, s.Threads, s.Seed, int64(s.Limit))
	}
	for _, rank := range j.Zipf {
		text = fmt.Appendln(text, rank)
	}
	return append(text, j.Pool...)
}

// launchRedis times DEBUG POPULATE on a server of its own, which listens only
// on a Unix socket in a private directory and saves nothing.
func launchRedis(ctx context.Context, j *job) (r result, err error) {
	dir, err := os.MkdirTemp("", "redis") // not j.Dir: a socket's path must be short
	if err != nil {
		return r, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	socket := filepath.Join(dir, "socket")
	cmd := exec.CommandContext(ctx, "redis-server", "--port", "0", "--unixsocket", socket, "--dir", dir,
		"--save", "", "--enable-debug-command", "local")
	var o outcome
	r, err = supervise(cmd, func() (err error) {
		o, err = populateRedis(ctx, socket, j.Steps[0].Count)
		if err != nil {
			return err
		}
		return cmd.Process.Signal(syscall.SIGTERM)
	})
	o.CPU = r.cpu
	r.outcomes = []outcome{o}
	return r, err
}

func populateRedis(ctx context.Context, socket string, n int64) (o outcome, err error) {
	conn, err := net.Dial("unix", socket)
	for start := time.Now(); err != nil; conn, err = net.Dial("unix", socket) {
		if ctx.Err() != nil || time.Since(start) > 10*time.Second {
			return o, fmt.Errorf("redis-server (version 7 or later) did not start: %w", err)
		}
		time.Sleep(10 * time.Millisecond)
	}
	defer func() { err = errors.Join(err, conn.Close()) }()
	start := time.Now()
	if _, err := fmt.Fprintf(conn, "DEBUG POPULATE %d\r\nDBSIZE\r\n", n); err != nil {
		return o, err
	}
	replies := bufio.NewReader(conn)
	reply, err := replies.ReadString('\n')
	o.Ops = n
	o.Wall = time.Since(start)
	if err != nil || reply != "+OK\r\n" {
		return o, errors.Join(fmt.Errorf("DEBUG POPULATE answered %q", reply), err)
	}
	_, err = fmt.Fscanf(replies, ":%d", &o.Found)
	return o, err
}
