package main

import (
	"io"
	"sync/atomic"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/urfave/cli/v2"
)

const (
	progressDelay = 500 * time.Millisecond // quick work shows nothing
	progressTick  = 100 * time.Millisecond
)

// progress shows long work on standard error, if that is a terminal.
type progress struct {
	done       atomic.Int64
	quit, gone chan struct{} // nil if nothing is shown
}

// startProgress shows a bar that fills as done nears total, or for a total of
// zero a spinner. The caller must call stop before it prints to the terminal.
func startProgress(c *cli.Context, label string, total int64) *progress {
	p := &progress{}
	if isTerminal(c.App.ErrWriter) {
		p.quit = make(chan struct{})
		p.gone = make(chan struct{})
		go p.show(c.App.ErrWriter, label, total)
	}
	return p
}

func (p *progress) add(n int64) { p.done.Add(n) }

// stop erases the display. It may be called twice.
func (p *progress) stop() {
	if p.quit != nil {
		close(p.quit)
		<-p.gone
		p.quit = nil
	}
}

// show draws until stop. Failing to draw must not fail the work, so it drops errors.
func (p *progress) show(w io.Writer, label string, total int64) {
	defer close(p.gone)
	opts := []progressbar.Option{
		progressbar.OptionSetWriter(w), progressbar.OptionSetDescription(label), progressbar.OptionSetWidth(30),
		progressbar.OptionSetSpinnerChangeInterval(0), progressbar.OptionSetElapsedTime(true),
	}
	var bar *progressbar.ProgressBar
	for wait := progressDelay; ; wait = progressTick {
		select {
		case <-p.quit:
			if bar != nil {
				_, _ = io.WriteString(w, eraseLine)
			}
			return
		case <-time.After(wait):
		}
		done := p.done.Load()
		switch {
		case bar != nil:
		case total > 0:
			bar = progressbar.NewOptions64(total, opts...)
		case done > 0:
			bar = progressbar.NewOptions64(-1, append(opts, progressbar.OptionShowCount(), progressbar.OptionShowTotalBytes(false))...)
		default:
			bar = progressbar.NewOptions64(-1, opts...)
		}
		if total > 0 {
			done = min(done, total-1) // a full bar would stop redrawing
		}
		_ = bar.Set64(done)
		_ = bar.RenderBlank() // Set64 alone draws only when done has moved
	}
}
