//go:build linux

package main

import (
	"fmt"

	"github.com/dashkv/dashkv/internal/measure/chart"
)

// saveChart draws a panel for each timed row of t, with a bar for each engine.
func saveChart(path string, t *table) error {
	var panels []chart.Bars
	for _, r := range t.rows {
		if r.unit != nanosPerOp {
			continue
		}
		p := chart.Bars{Title: r.name}
		if ratio, _, ok := r.lead(); ok {
			p.Title += fmt.Sprintf(": %.1fx the fastest peer", ratio)
		}
		for _, e := range t.entrants() {
			m, ran := r.median(e.name)
			if !ran {
				continue
			}
			p.Bars = append(p.Bars, chart.Bar{Name: e.title, Value: m, Label: commas(m), Highlight: e.name == dashkvName})
		}
		panels = append(panels, p)
	}
	if len(panels) == 0 {
		return nil
	}
	return chart.SaveBars(path, "Nanoseconds per operation; shorter is faster. "+t.suite.describe(), panels)
}
