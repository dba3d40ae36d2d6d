package main

import (
	"context"
	"fmt"
	"io"
	"os"

	"github.com/urfave/cli/v2"
)

// openInput opens a file, or standard input for "-". size is zero if it is unknown.
func openInput(c *cli.Context, name string) (in *input, size int64, err error) {
	in = &input{ctx: c.Context, r: c.App.Reader}
	if name != "-" {
		if info, err := os.Stat(name); err == nil && info.IsDir() {
			return nil, 0, fmt.Errorf("%s is a directory; name a file, or - for standard input", name)
		}
		in.file, err = os.Open(name)
		if err != nil {
			return nil, 0, err
		}
		in.r = in.file
	}
	size, _ = fileSize(in.r)
	return in, size, nil
}

// input is a reader that Ctrl-C interrupts, also while it waits on a pipe or a terminal.
type input struct {
	ctx   context.Context
	r     io.Reader
	file  *os.File // to close, if not nil
	buf   []byte   // an abandoned read may still write here, never to the caller's memory
	total int64    // bytes read
}

func (in *input) Read(p []byte) (int, error) {
	if in.ctx.Err() != nil {
		return 0, errInterrupted
	}
	if in.buf == nil {
		in.buf = make([]byte, 64<<10)
	}
	var n int
	done := make(chan error, 1)
	go func(buf []byte) {
		var err error
		n, err = in.r.Read(buf)
		done <- err
	}(in.buf[:min(len(p), len(in.buf))])
	select {
	case <-in.ctx.Done():
		return 0, errInterrupted
	case err := <-done:
		in.total += int64(n)
		return copy(p, in.buf[:n]), err
	}
}

func (in *input) Close() error {
	if in.file == nil {
		return nil
	}
	return in.file.Close()
}
