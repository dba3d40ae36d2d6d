package sweep

import (
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/dashkv/dashkv/internal/measure/chart"
)

const legend = `micros: per read. hit%: of the swept cache. full and busy: its fullest and its
most asked shard, as multiples of the mean of the 16; 1.0 is even.`

func (cv *curve) heading() string {
	names := fmt.Sprintf("%10s", "")
	columns := fmt.Sprintf("%10s", cv.name)
	for _, w := range workloads {
		names += fmt.Sprintf(" | %-23s", w.name)
		columns += " |  micros  hit% full busy"
	}
	return fmt.Sprintf("\nThe %s, with %s\n%s\n%s", cv.cache, cv.held, strings.TrimRight(names, " "), columns)
}

// line shows the points of the knob's i'th value.
func (cv *curve) line(i int) string {
	line := fmt.Sprintf("%10s", cv.label(cv.values[i]))
	for _, p := range cv.points[i] {
		line += fmt.Sprintf(" | %7.2f %5s %4s %4s", p.micros,
			number(p.hitPercent, 1, "-"), number(p.loadSkew, 1, "-"), number(p.lookupSkew, 1, "-"))
	}
	return line
}

func number(v float64, decimals int, ifNaN string) string {
	if math.IsNaN(v) {
		return ifNaN
	}
	return strconv.FormatFloat(v, 'f', decimals, 64)
}

// column returns one figure of one workload, for every value of the knob.
func (cv *curve) column(workload int, figure func(point) float64) []float64 {
	var column []float64
	for _, row := range cv.points {
		column = append(column, figure(row[workload]))
	}
	return column
}

func latency(p point) float64 { return p.micros }
func hitRate(p point) float64 { return p.hitPercent }

// littleGain is the share of the latency that is not worth a larger setting.
const littleGain = 0.10

// knee returns the first position from which no later one gains as much as littleGain.
func knee(latencies []float64) int {
	i := 0
	for i < len(latencies)-1 && slices.Min(latencies[i+1:]) <= latencies[i]*(1-littleGain)+1e-9 {
		i++
	}
	return i
}

// saturated returns the first position at which the cache hardly misses, or the
// last.
func saturated(hitPercents []float64) int {
	if i := slices.IndexFunc(hitPercents, func(p float64) bool { return p >= 99.99 }); i >= 0 {
		return i
	}
	return len(hitPercents) - 1
}

// advice says what the rows show, and then what to mind in reading them.
func (cv *curve) advice() string {
	var knees, cautions []string
	for i, w := range workloads {
		at := knee(cv.column(i, latency))
		label := cv.label(cv.values[at])
		if at == len(cv.values)-1 {
			label += " or more"
		}
		knees = append(knees, label+" for "+w.name)
		hitRates := cv.column(i, hitRate)
		asked := slices.ContainsFunc(hitRates, func(p float64) bool { return !math.IsNaN(p) })
		if !asked && at > 0 {
			cautions = append(cautions, w.name+" never asks this cache, so its gain is noise.")
		}
		if full := saturated(hitRates); full < at {
			cautions = append(cautions, fmt.Sprintf("%s always hits from %s on, so its gain past that may be noise.", w.name, cv.label(cv.values[full])))
		}
		if k := slices.IndexFunc(cv.points, func(row []point) bool { return row[i].filling }); k >= 0 {
			cautions = append(cautions, fmt.Sprintf("%s was still filling the block cache at %s; a larger --reads warms it for longer.", w.name, cv.label(cv.values[k])))
		}
	}
	gain := fmt.Sprintf("Under %.0f%% is gained past %s %s.", 100*littleGain, cv.name, strings.Join(knees, ", "))
	return strings.Join(append([]string{gain}, cautions...), "\n")
}

// save writes the CSV file and a plot for each curve, and says where.
func save(dir string, curves []curve) (string, error) {
	paths := []string{filepath.Join(dir, "sweep.csv")}
	csv := "knob,value,workload,micros_per_op,hit_percent,fullest_shard,busiest_shard,reads,found\n"
	var errs []error
	for _, cv := range curves {
		for i, row := range cv.points {
			for k, p := range row {
				csv += fmt.Sprintf("%s,%d,%s,%.3f,%s,%s,%s,%d,%d\n", cv.name, cv.values[i], workloads[k].name, p.micros,
					number(p.hitPercent, 2, ""), number(p.loadSkew, 2, ""), number(p.lookupSkew, 2, ""), p.reads, p.found)
			}
		}
		path := filepath.Join(dir, "sweep-"+cv.name+".png")
		paths = append(paths, path)
		errs = append(errs, cv.plot(path))
	}
	errs = append(errs, os.WriteFile(paths[0], []byte(csv), 0o666))
	return "Wrote " + strings.Join(paths, ", ") + ".", errors.Join(errs...)
}

func (cv *curve) plot(path string) error {
	panel := func(title, unit string, figure func(point) float64) chart.Lines {
		p := chart.Lines{Title: title, XLabel: cv.name + " (" + cv.unit + ")", YLabel: unit}
		for _, value := range cv.values {
			p.X = append(p.X, cv.label(value))
		}
		for i, w := range workloads {
			p.Lines = append(p.Lines, chart.Line{Name: w.name, Y: cv.column(i, figure)})
		}
		return p
	}
	panels := []chart.Lines{panel("Latency", "microseconds per read", latency), panel("Hit rate", "percent of lookups", hitRate)}
	panels[1].Top = 100
	return chart.SaveLines(path, fmt.Sprintf("The %s, with %s", cv.cache, cv.held), panels)
}

// sizeLabel writes a cache size as the command line would take it.
func sizeLabel(n int64) string {
	n = max(0, n) // db.None
	unit := ""
	for _, larger := range []string{"KB", "MB", "GB"} {
		if n == 0 || n%1024 != 0 {
			break
		}
		n /= 1024
		unit = larger
	}
	return fmt.Sprint(n, unit)
}
