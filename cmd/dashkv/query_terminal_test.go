//go:build linux || darwin

package main

import (
	"io"
	"testing"
)

func TestQueryQuotesScansAndCompletes(t *testing.T) {
	f := newFixture(t, "user:1", "Ada", "user:2", "Grace", "é", "", "è", "")
	cmd := f.process("query")
	s := startOnTerminal(t, cmd)
	for _, step := range [][]string{
		{`put "my key" 'a "b"'` + "\r", "Successfully put"},
		{"g\tm\t\r", `my key ==> a "b"`},
		{"get u\t\t2\r", "user:1  user:2", "user:2 ==> Grace"},
		{"count user:\r", "\n2\r"},
		{"count\r", "\n5\r"},
		{"scan user: 1\r", "user:1 ==> Ada\r\n(more follow"},
		{"put a b c\r", "put quotes around"},
		{"get 'a\r", "never closed"},
		{" quit\r"},
	} {
		s.expect("dashkv> ")
		_, err := io.WriteString(s.tty, step[0])
		noError(t, err)
		for _, want := range step[1:] {
			s.expect(want)
		}
	}
	wantExit(t, cmd, 0)
}

func TestLoadOnATerminalSaysHowMany(t *testing.T) {
	cmd := newFixture(t).process("load", "--create_if_missing", writeInput(t, "a.csv", "a,1\nb,2\na,3\n"))
	startOnTerminal(t, cmd).expect("stored 2 pairs")
	wantExit(t, cmd, 0)
}
