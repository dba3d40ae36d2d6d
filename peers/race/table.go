//go:build linux

package main

import (
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

// A table holds a suite's samples.
type table struct {
	suite suite
	rows  []*row
	found string // what the latest process found, which every other one did too
}

// A row is one figure, for each engine and round.
type row struct {
	name    string
	unit    unit
	samples map[string][]float64
}

type unit string

// Less is better, except for a speed-up and a count of files.
const (
	nanosPerOp unit = "ns/op"
	micros     unit = "µs"
	millis     unit = "ms"
	fileCount  unit = "files"
	seconds    unit = "s"
	megabytes  unit = "MB"
	perEntry   unit = "bytes"
	speedUp    unit = "times"
)

// sample adds a value to the named row, which it makes if need be.
func (t *table) sample(engine, name string, u unit, value float64) {
	i := slices.IndexFunc(t.rows, func(r *row) bool { return r.name == name })
	if i < 0 {
		i = len(t.rows)
		t.rows = append(t.rows, &row{name, u, map[string][]float64{}})
	}
	t.rows[i].samples[engine] = append(t.rows[i].samples[engine], value)
}

// add turns one process's result into a sample in each row.
func (t *table) add(engine string, r result) {
	sample := func(name string, u unit, value float64) { t.sample(engine, name, u, value) }
	var alone float64
	var found []string
	for i, s := range t.suite.steps {
		if s.Row == "" {
			continue
		}
		o := r.outcomes[i]
		if o.Found > 0 && o.Found < o.Ops {
			found = append(found, fmt.Sprintf("%.1f%% in %s", 100*float64(o.Found)/float64(o.Ops), s.Row))
		}
		cost := perOp(o.Wall, o.Ops)
		sample(s.Row, nanosPerOp, cost)
		switch {
		case s.Row == oneReader:
			alone = cost
		case s.Row == twoReaders && alone > 0:
			sample("gain from a second reader", speedUp, alone/cost)
		case s.Op == opGetWriting:
			sample("the writer beside it", nanosPerOp, perOp(o.Wall, o.WriterOps))
		case s.Op == opFillTimed:
			sample("Put, p99.9", micros, float64(o.P999)/1e3)
			sample("Put, worst", micros, float64(o.Worst)/1e3)
		case s.Op == opPopulate:
			sample("time", seconds, o.Wall.Seconds())
			if o.Worst > 0 {
				sample("longest pause", micros, float64(o.Worst)/1e3)
			}
			if o.TableBytes > 0 {
				sample("table, per entry", perEntry, o.TableBytes)
			}
		}
	}
	t.found = strings.Join(found, ", ")
	sample("CPU time", seconds, r.cpu.Seconds())
	sample("peak anonymous memory", megabytes, float64(r.memory.Anonymous)/1e6)
	if !t.suite.inMemory() {
		sample("peak with mapped files", megabytes, float64(r.memory.PeakResident)/1e6)
		sample("written", megabytes, float64(r.written)/1e6)
		sample("disk used", megabytes, float64(r.disk)/1e6)
	}
}

func perOp(d time.Duration, ops int64) float64 { return float64(d) / float64(max(1, ops)) }

// brief is a process's line of progress: each row's wall and CPU ns per operation.
func brief(steps []step, r result) (line string) {
	for i, s := range steps {
		if o := r.outcomes[i]; s.Row != "" {
			line += fmt.Sprintf(" %s %.0f (cpu %.0f)", s.Row, perOp(o.Wall, o.Ops), perOp(o.CPU, o.Ops))
		}
	}
	return line
}

func (r *row) median(engine string) (value float64, ok bool) {
	s := slices.Sorted(slices.Values(r.samples[engine]))
	if len(s) == 0 {
		return 0, false
	}
	return (s[(len(s)-1)/2] + s[len(s)/2]) / 2, true
}

// lead returns how many times better dashkv is than the best peer, and that
// peer, leaving out those named. ok is false if there is nothing to compare.
func (r *row) lead(without ...string) (ratio float64, peer engine, ok bool) {
	ours, _ := r.median(dashkvName)
	best := math.Inf(1)
	for _, e := range engines {
		if m, ran := r.median(e.name); ran && e.name != dashkvName && !slices.Contains(without, e.name) && m < best {
			best, peer = m, e
		}
	}
	if ours == 0 || peer.name == "" || r.unit == speedUp || r.unit == fileCount {
		return 0, peer, false
	}
	return best / ours, peer, true
}

// entrants returns the suite's engines, in the table's order.
func (t *table) entrants() []engine {
	return slices.DeleteFunc(slices.Clone(engines), func(e engine) bool { return !slices.Contains(t.suite.engines, e.name) })
}

func (t *table) markdown() string {
	s := t.suite
	cells := [][]string{{""}}
	for _, e := range t.entrants() {
		cells[0] = append(cells[0], e.title)
	}
	cells[0] = append(cells[0], "best peer / dashkv")
	leftOut := [][]string{nil} // the peers that each column of ratios ignores
	if slices.ContainsFunc(s.engines, func(e string) bool { return slices.Contains(btrees, e) }) {
		cells[0] = append(cells[0], "best LSM peer / dashkv")
		leftOut = append(leftOut, btrees)
	}
	for _, r := range t.rows {
		line := []string{fmt.Sprintf("%s (%s)", r.name, r.unit)}
		for _, e := range t.entrants() {
			cell := ""
			if m, ok := r.median(e.name); ok {
				cell = commas(m)
			}
			line = append(line, cell)
		}
		for _, without := range leftOut {
			lead := ""
			if ratio, peer, ok := r.lead(without...); ok {
				lead = fmt.Sprintf("%.2fx %s", ratio, peer.title)
			}
			line = append(line, lead)
		}
		cells = append(cells, line)
	}
	rounds := "One round."
	if s.rounds > 1 {
		rounds = fmt.Sprintf("Medians of %d rounds.", s.rounds)
	}
	if t.found != "" {
		rounds += " Found: " + t.found + "."
	}
	return fmt.Sprintf("### %s: %s\n\n%s %s\n\n%s\n", s.name, s.about, s.describe(), rounds, grid(cells, len(leftOut)))
}

// grid lays out a Markdown table that also reads well as plain text. The first
// column and the last few are text, and the others numbers.
func grid(cells [][]string, lastFew int) string {
	lines := make([]string, len(cells)+1)
	for col := range cells[0] {
		width := 3
		for _, line := range cells {
			width = max(width, len([]rune(line[col])))
		}
		format := "| %*s "
		rule := strings.Repeat("-", width-1) + ":"
		if col == 0 || col >= len(cells[0])-lastFew {
			format = "| %-*s "
			rule = strings.Repeat("-", width)
		}
		for i, line := range slices.Insert(slices.Clone(cells), 1, nil) {
			cell := rule
			if line != nil {
				cell = line[col]
			}
			lines[i] += fmt.Sprintf(format, width, cell)
		}
	}
	return strings.Join(lines, "|\n") + "|\n"
}

// commas keeps at least three significant digits of a number above 1.
func commas(v float64) string {
	switch {
	case v >= 100:
		return humanize.Comma(int64(math.Round(v)))
	case v >= 10:
		return strconv.FormatFloat(v, 'f', 1, 64)
	}
	return strconv.FormatFloat(v, 'f', 2, 64)
}

// save writes race.md, race.csv and race.png.
func save(dir string, tables []*table) error {
	text := ""
	samples := "suite,row,unit,engine,round,value\n"
	for _, t := range tables {
		text += t.markdown()
		for _, r := range t.rows {
			for _, e := range t.suite.engines {
				for i, v := range r.samples[e] {
					samples += fmt.Sprintf("%s,%q,%s,%s,%d,%.3f\n", t.suite.name, r.name, r.unit, e, i+1, v)
				}
			}
		}
	}
	return errors.Join(
		os.WriteFile(filepath.Join(dir, "race.md"), []byte(text), 0o666),
		os.WriteFile(filepath.Join(dir, "race.csv"), []byte(samples), 0o666),
		saveChart(filepath.Join(dir, "race.png"), tables[0]))
}
