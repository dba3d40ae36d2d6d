package main

import (
	"bytes"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// result is what one command line gave.
type result struct {
	stdout, stderr string
	status         int
}

// dashkv runs one command line in this process.
func dashkv(t *testing.T, stdin string, args ...string) result {
	t.Helper()
	var stdout, stderr bytes.Buffer
	status := run(t.Context(), args, strings.NewReader(stdin), &stdout, &stderr)
	return result{stdout.String(), stderr.String(), status}
}

// mustRun returns the output of a command line that must succeed without a warning.
func mustRun(t *testing.T, args ...string) string {
	t.Helper()
	r := dashkv(t, "", args...)
	if r.status != 0 || r.stderr != "" {
		t.Fatalf("dashkv %q: status %d, stderr %q", args, r.status, r.stderr)
	}
	return r.stdout
}

// mustFail checks that a command line fails, prints nothing, and says want on standard error.
func mustFail(t *testing.T, want string, args ...string) {
	t.Helper()
	r := dashkv(t, "", args...)
	if r.status != exitFailed || r.stdout != "" || !strings.Contains(r.stderr, want) {
		t.Errorf("dashkv %q: got %+v, want status 1 and an error with %q", args, r, want)
	}
}

// A fixture is a database's directory, with short forms of the calls above.
type fixture struct {
	t   *testing.T
	dir string
}

// newFixture names a directory, and if it is given keys and values creates a database of them.
func newFixture(t *testing.T, pairs ...string) fixture {
	t.Helper()
	f := fixture{t, filepath.Join(t.TempDir(), "my db")}
	if len(pairs) > 0 {
		f.want("OK\n", append([]string{"batchput", "--create_if_missing", "--"}, pairs...)...)
	}
	return f
}

func (f fixture) line(args []string) []string { return append([]string{"--db=" + f.dir}, args...) }

func (f fixture) pipe(stdin string, args ...string) result {
	f.t.Helper()
	return dashkv(f.t, stdin, f.line(args)...)
}

func (f fixture) run(args ...string) string {
	f.t.Helper()
	return mustRun(f.t, f.line(args)...)
}

func (f fixture) want(stdout string, args ...string) {
	f.t.Helper()
	if got := f.run(args...); got != stdout {
		f.t.Errorf("dashkv %q:\n got %.300q\nwant %.300q", args, got, stdout)
	}
}

func (f fixture) match(pattern string, args ...string) {
	f.t.Helper()
	if got := f.run(args...); !regexp.MustCompile(pattern).MatchString(got) {
		f.t.Errorf("dashkv %q:\n got %q\nwant a match of %s", args, got, pattern)
	}
}

func (f fixture) fail(stderr string, args ...string) {
	f.t.Helper()
	mustFail(f.t, stderr, f.line(args)...)
}

// file returns the last of the database's files that match a pattern.
func (f fixture) file(pattern string) string {
	f.t.Helper()
	names, err := filepath.Glob(filepath.Join(f.dir, pattern))
	if err != nil || len(names) == 0 {
		f.t.Fatalf("no %s in %s: %v", pattern, f.dir, err)
	}
	return names[len(names)-1]
}

// contents returns the bytes of every file, by name.
func (f fixture) contents() map[string]string {
	f.t.Helper()
	entries, err := os.ReadDir(f.dir)
	noError(f.t, err)
	files := map[string]string{}
	for _, e := range entries {
		data, err := os.ReadFile(filepath.Join(f.dir, e.Name()))
		noError(f.t, err)
		files[e.Name()] = string(data)
	}
	return files
}

// check fails unless r has the status, and each text on standard error.
func (r result) check(t *testing.T, status int, stderr ...string) {
	t.Helper()
	missing := slices.ContainsFunc(stderr, func(s string) bool { return !strings.Contains(r.stderr, s) })
	if r.status != status || missing || len(stderr) == 0 && r.stderr != "" {
		t.Errorf("got status %d and stderr %q, want %d and %q", r.status, r.stderr, status, stderr)
	}
}

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
