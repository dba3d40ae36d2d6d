package bench

import (
	"fmt"
	"math"
	"strings"
	"time"
)

// Result is what one workload measured, over all its threads.
type Result struct {
	Name    string  `json:"name"`
	Skipped bool    `json:"skipped,omitempty"` // a fill, with UseExisting
	Threads int     `json:"threads"`
	Ops     int64   `json:"ops"`
	Seconds float64 `json:"seconds"` // from the first thread's start to the last one's end
	// MicrosPerOp is the time of one operation as its thread sees it, so, as in
	// db_bench, it does not fall when threads are added.
	MicrosPerOp float64  `json:"micros_per_op"`
	MBPerSecond float64  `json:"mb_per_second,omitempty"`
	Found       *int64   `json:"found,omitempty"`
	Latency     *Latency `json:"latency_micros,omitempty"`
	Notes       []Note   `json:"notes,omitempty"`
	Details     []string `json:"details,omitempty"`
}

// Latency is in microseconds, to three significant digits.
type Latency struct {
	P50   float64 `json:"p50"`
	P75   float64 `json:"p75"`
	P99   float64 `json:"p99"`
	P999  float64 `json:"p99.9"`
	P9999 float64 `json:"p99.99"`
	Max   float64 `json:"max"`
}

// Note is a figure that only some workloads have.
type Note struct {
	Name  string  `json:"name"`
	Value float64 `json:"value"`
	Unit  string  `json:"unit"`
}

func (n Note) String() string {
	decimals := 3
	if size := math.Abs(n.Value); size >= 1000 || size == math.Trunc(size) {
		decimals = 0
	} else if size >= 10 {
		decimals = 1
	}
	return strings.TrimSpace(fmt.Sprintf("%s %.*f %s", n.Name, decimals, n.Value, n.Unit))
}

// Note returns the value of the named note, or 0 if there is none.
func (r Result) Note(name string) float64 {
	for _, n := range r.Notes {
		if n.Name == name {
			return n.Value
		}
	}
	return 0
}

func summarize(name string, threads []*thread) Result {
	first := threads[0]
	r := Result{Name: name, Threads: len(threads), Notes: first.notes, Details: first.details}
	began, ended := first.began, first.ended
	var busy time.Duration
	var bytes, found int64
	for _, t := range threads {
		r.Ops += t.ops
		bytes += t.bytes
		found += t.found
		busy += t.ended.Sub(t.began)
		if t.began.Before(began) {
			began = t.began
		}
		if t.ended.After(ended) {
			ended = t.ended
		}
		if t != first && t.latency != nil {
			first.latency.Merge(t.latency)
		}
	}
	r.Seconds = max(ended.Sub(began), time.Nanosecond).Seconds()
	r.MicrosPerOp = micros(busy) / float64(max(1, r.Ops))
	r.MBPerSecond = megabytes(bytes) / r.Seconds
	if first.searches {
		r.Found = &found
	}
	if h := first.latency; h != nil && h.TotalCount() > 0 {
		at := func(p float64) float64 { return micros(time.Duration(h.ValueAtPercentile(p))) }
		r.Latency = &Latency{at(50), at(75), at(99), at(99.9), at(99.99), micros(time.Duration(h.Max()))}
	}
	return r
}

// String returns db_bench's line, and any further lines, without a last newline.
func (r Result) String() string {
	if r.Skipped {
		return fmt.Sprintf("%-12s : skipped (--use_existing_db is true)", r.Name)
	}
	line := fmt.Sprintf("%-12s : %11.3f micros/op;", r.Name, r.MicrosPerOp)
	if r.MBPerSecond > 0 {
		line += fmt.Sprintf(" %6.1f MB/s", r.MBPerSecond)
	}
	if r.Found != nil {
		line += fmt.Sprintf(" (%d of %d found)", *r.Found, r.Ops)
	}
	if len(r.Notes) > 0 {
		notes := make([]string, len(r.Notes))
		for i, n := range r.Notes {
			notes[i] = n.String()
		}
		line += " (" + strings.Join(notes, ", ") + ")"
	}
	if l := r.Latency; l != nil {
		line += fmt.Sprintf("\n  micros: p50 %.2f, p75 %.2f, p99 %.2f, p99.9 %.2f, p99.99 %.2f, max %.2f",
			l.P50, l.P75, l.P99, l.P999, l.P9999, l.Max)
	}
	for _, d := range r.Details {
		line += "\n  " + d
	}
	return line
}
