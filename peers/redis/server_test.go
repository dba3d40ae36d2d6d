// Package redis_test compares dashkv's lists with those of a real redis-server.
package redis_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"
)

func ok(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// need skips the test if a program is missing, except in CI.
func need(t *testing.T, program string) {
	t.Helper()
	if _, err := exec.LookPath(program); err != nil {
		if os.Getenv("CI") == "true" {
			t.Fatal(err)
		}
		t.Skip(err)
	}
}

// server is a redis-server that one test owns, and a connection to it.
type server struct {
	t      *testing.T
	socket string
	*bufio.ReadWriter
}

func startServer(t *testing.T) *server {
	need(t, "redis-server")
	dir, err := os.MkdirTemp("", "redis") // t.TempDir can be too long for a socket's name
	ok(t, err)
	t.Cleanup(func() { ok(t, os.RemoveAll(dir)) })
	socket, log := filepath.Join(dir, "socket"), filepath.Join(dir, "log")
	cmd := exec.CommandContext(t.Context(), "redis-server",
		"--port", "0", "--unixsocket", socket, "--dir", dir, "--logfile", log, "--save", "")
	ok(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // it reports being killed with the test's context
	for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(10 * time.Millisecond) {
		conn, err := net.Dial("unix", socket)
		if err == nil {
			t.Cleanup(func() { ok(t, conn.Close()) })
			return &server{t: t, socket: socket, ReadWriter: bufio.NewReadWriter(bufio.NewReader(conn), bufio.NewWriter(conn))}
		}
		if time.Now().After(deadline) {
			text, _ := os.ReadFile(log)
			t.Fatalf("redis-server did not start: %v\n%s", err, text)
		}
	}
}

// reply is an answer as the protocol encodes it, so equal replies have equal
// types too: an empty array is not a nil.
type reply string

const (
	nilBulk  reply = "$-1\r\n"
	nilArray reply = "*-1\r\n"
	okay     reply = "+OK\r\n"
)

func integer(n int) reply       { return reply(fmt.Sprintf(":%d\r\n", n)) }
func failure(text string) reply { return reply("-ERR " + text + "\r\n") }
func bulk(b []byte) reply       { return reply(fmt.Sprintf("$%d\r\n%s\r\n", len(b), b)) }

func array(elems [][]byte) reply {
	b := fmt.Appendf(nil, "*%d\r\n", len(elems))
	for _, e := range elems {
		b = append(b, bulk(e)...)
	}
	return reply(b)
}

func toBytes(args []string) (elems [][]byte) {
	for _, arg := range args {
		elems = append(elems, []byte(arg))
	}
	return elems
}

func (s *server) do(args ...string) reply {
	_, err := s.WriteString(string(array(toBytes(args))))
	ok(s.t, err)
	ok(s.t, s.Flush())
	var b strings.Builder
	for pending := 1; pending > 0; pending-- {
		line, err := s.ReadString('\n')
		ok(s.t, err)
		b.WriteString(line)
		n, _ := strconv.Atoi(strings.TrimSpace(line[1:])) // a length, in the two cases below
		if line[0] == '*' {
			pending += max(n, 0)
		} else if line[0] == '$' && n >= 0 {
			_, err := io.CopyN(&b, s, int64(n)+2)
			ok(s.t, err)
		}
	}
	return reply(b.String())
}
