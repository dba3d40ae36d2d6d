//go:build linux || darwin

package main

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/creack/pty"

	"github.com/dashkv/dashkv/internal/enginetest"
)

// TestMain lets the test binary stand in for the command, with real signals, pipes and terminals.
func TestMain(m *testing.M) {
	if os.Getenv("DASHKV_TEST_MAIN") != "" {
		main()
	}
	os.Exit(m.Run())
}

func (f fixture) process(args ...string) *exec.Cmd {
	cmd := enginetest.Self(f.t.Context(), f.t, f.line(args)...)
	cmd.Env = append(os.Environ(), "DASHKV_TEST_MAIN=1")
	return cmd
}

func wantExit(t *testing.T, cmd *exec.Cmd, status int) {
	t.Helper()
	if err := cmd.Wait(); cmd.ProcessState.ExitCode() != status {
		t.Fatalf("got %v, want exit status %d", err, status)
	}
}

func TestClosedPipeIsQuiet(t *testing.T) {
	cmd := newFixture(t, "a", "1", "b", strings.Repeat("x", 1<<20)).process("scan")
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.StdoutPipe()
	noError(t, err)
	noError(t, cmd.Start())
	_, err = bufio.NewReader(out).ReadString('\n')
	noError(t, err)
	noError(t, out.Close())
	wantExit(t, cmd, exitClosedPipe)
	if stderr.Len() > 0 {
		t.Errorf("stderr: %s", &stderr)
	}
}

func TestFullDiskIsReported(t *testing.T) {
	full, err := os.OpenFile("/dev/full", os.O_WRONLY, 0)
	if err != nil {
		t.Skip(err)
	}
	defer func() { noError(t, full.Close()) }()
	var stderr bytes.Buffer
	status := run(t.Context(), newFixture(t, "a", "1").line([]string{"dump"}), nil, full, &stderr)
	result{stderr: stderr.String(), status: status}.check(t, exitFailed, "no space left")
}

func TestInterruptedLoadKeepsWhatItReports(t *testing.T) {
	f := newFixture(t)
	cmd := f.process("load", "--create_if_missing")
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	in, err := cmd.StdinPipe()
	noError(t, err)
	noError(t, cmd.Start())
	for i := range 2000 { // more than a pipe holds, so the load is under way
		_, err = fmt.Fprintf(in, "%d ==> %0200d\n", i, i)
		noError(t, err)
	}
	noError(t, cmd.Process.Signal(os.Interrupt))
	wantExit(t, cmd, exitInterrupted)
	n := strings.TrimSpace(f.run("count"))
	if n == "0" || !strings.Contains(stderr.String(), "interrupted ("+n+" pairs went in") {
		t.Errorf("the database holds %s pairs, and load said %q", n, &stderr)
	}
}

// A screen is the far side of a terminal.
type screen struct {
	t    *testing.T
	tty  *os.File
	seen chan string
	text string // shown and not yet expected
}

func startOnTerminal(t *testing.T, cmd *exec.Cmd) *screen {
	tty, err := pty.StartWithAttrs(cmd, &pty.Winsize{Rows: 24, Cols: 80}, cmd.SysProcAttr)
	noError(t, err)
	t.Cleanup(func() { noError(t, tty.Close()) })
	s := &screen{t: t, tty: tty, seen: make(chan string, 4096)}
	go func() {
		defer close(s.seen)
		for buf := make([]byte, 4096); ; {
			n, err := tty.Read(buf)
			s.seen <- string(buf[:n])
			if err != nil {
				return
			}
		}
	}()
	return s
}

func (s *screen) expect(want string) {
	s.t.Helper()
	for timeout, open := time.After(time.Minute), true; open && !strings.Contains(s.text, want); {
		var more string
		select {
		case more, open = <-s.seen:
			s.text += more
		case <-timeout:
			open = false
		}
	}
	_, rest, ok := strings.Cut(s.text, want)
	if !ok {
		s.t.Fatalf("the terminal shows %q, want %q", s.text, want)
	}
	s.text = rest
}

func TestQueryOnATerminal(t *testing.T) {
	f := newFixture(t, "esc", "é\x1b[2J\xFF\u009B")
	cmd := f.process("query")
	s := startOnTerminal(t, cmd)
	const up, left = "\x1b[A", "\x1b[D"
	for _, step := range [][2]string{
		{"get esc\r", `esc ==> é\x1B[2J\xFF\xC2\x9B`},
		{"get k\r", "Not found k"},
		{"put k 13" + left + "2\r", "Successfully put k 123"},
		{up + up + "\r", "k ==> 123"},
		{"\x04", "\n"},
	} {
		s.expect("dashkv> ")
		_, err := io.WriteString(s.tty, step[0])
		noError(t, err)
		s.expect(step[1])
	}
	wantExit(t, cmd, 0)
	f.want("123\n", "get", "k")
}

func TestProgressOnATerminal(t *testing.T) {
	cmd := newFixture(t).process("load", "--create_if_missing")
	in, err := cmd.StdinPipe()
	noError(t, err)
	s := startOnTerminal(t, cmd)
	s.expect("load")
	noError(t, in.Close())
	s.expect(eraseLine)
	wantExit(t, cmd, 0)
}
