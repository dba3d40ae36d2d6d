// Package chart draws the benchmarks' pictures as PNG files.
package chart

import (
	"cmp"
	"errors"
	"image/color"
	"math"
	"os"
	"strconv"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"
)

// Colour-blind readers can tell these colours apart, and lines differ in their marks too.
var (
	palette = []color.RGBA{{0, 114, 178, 255}, {213, 94, 0, 255}, {0, 158, 115, 255}}
	marks   = []draw.GlyphDrawer{draw.CircleGlyph{}, draw.SquareGlyph{}, draw.PyramidGlyph{}}
	muted   = color.Gray{Y: 175}
	faint   = color.Gray{Y: 228}
)

func sans(size vg.Length) font.Font {
	return font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}
}

func newPlot(title string) *plot.Plot {
	p := plot.New()
	p.Title.Text = title
	p.Title.Padding = 6
	p.Title.TextStyle.Font = sans(11)
	p.Legend.TextStyle.Font = sans(9)
	for _, axis := range []*plot.Axis{&p.X, &p.Y} {
		axis.Label.TextStyle.Font = sans(10)
		axis.Tick.Label.Font = sans(9)
	}
	return p
}

// Lines is a panel of lines over evenly spaced, named positions.
type Lines struct {
	Title, XLabel, YLabel string
	Top                   float64 // if set, the Y axis runs from zero to this
	X                     []string
	Lines                 []Line
}

// Line has a value for each position. NaN leaves one out.
type Line struct {
	Name string
	Y    []float64
}

// SaveLines draws panels side by side, with a legend in the first. A Y axis starts at
// zero. It is logarithmic instead if it has no Top and its values differ twentyfold.
func SaveLines(path, title string, panels []Lines) error {
	var plots []*plot.Plot
	for i, panel := range panels {
		p := newPlot(panel.Title)
		grid := plotter.NewGrid()
		grid.Vertical.Color = nil
		grid.Horizontal.Color = faint
		p.Add(grid)
		place := panel.scale(&p.Y)
		for k, l := range panel.Lines {
			var xys plotter.XYs
			for x, y := range l.Y {
				if !math.IsNaN(y) {
					xys = append(xys, plotter.XY{X: float64(x), Y: place(y)})
				}
			}
			line, points, err := plotter.NewLinePoints(xys)
			if err != nil {
				return err
			}
			line.Color = palette[k%len(palette)]
			line.Width = 1.5
			if k%2 == 1 { // lets a line that it covers show through
				line.Dashes = []vg.Length{4, 4}
			}
			points.Color = line.Color
			points.Shape = marks[k%len(marks)]
			points.Radius = 3
			p.Add(line, points)
			if i == 0 {
				p.Legend.Add(l.Name, line, points)
			}
		}
		p.NominalX(panel.X...)
		p.X.Label.Text = panel.XLabel
		p.Legend.Top = true
		p.Legend.Padding = 2
		p.X.Min = -0.3
		p.X.Max = float64(len(panel.X)) - 0.7
		plots = append(plots, p)
	}
	return save(path, title, plots, len(plots), 4.8*vg.Inch, 3.4*vg.Inch)
}

// roundNumber returns the i'th of ..., 0.5, 1, 2, 5, 10, ..., where 1 is the zeroth.
func roundNumber(i int) float64 {
	digit := (i%3 + 3) % 3
	return [...]float64{1, 2, 5}[digit] * math.Pow10((i-digit)/3)
}

// roundBelow returns the position of the largest round number that is at most v.
func roundBelow(v float64) int {
	i := 3 * int(math.Ceil(math.Log10(v))+1)
	for roundNumber(i) > v {
		i--
	}
	return i
}

// evenTicks goes from zero to at least top, in four to ten round steps.
func evenTicks(top float64) (ticks []float64) {
	if !(top > 0) { // no value, or only zeros
		top = 1
	}
	step := roundNumber(roundBelow(top / 4))
	for i := 0.0; (i-1)*step < top; i++ {
		ticks = append(ticks, i*step)
	}
	return ticks
}

// logTicks covers least to most with round numbers.
func logTicks(least, most float64) (ticks []float64) {
	for i := roundBelow(least); roundNumber(i-1) < most; i++ {
		ticks = append(ticks, roundNumber(i))
	}
	return ticks
}

// scale sets up the panel's Y axis, and returns where on it a value lies. It
// labels every tick, which the library's own choice does not. The library's
// logarithmic scale would misplace the axis's label.
func (l Lines) scale(a *plot.Axis) (place func(float64) float64) {
	least, most := math.Inf(1), math.Inf(-1)
	for _, line := range l.Lines {
		for _, y := range line.Y {
			if !math.IsNaN(y) {
				least = min(least, y)
				most = max(most, y)
			}
		}
	}
	const legendRoom = 0.25 // of the values' range
	values := evenTicks(cmp.Or(l.Top, most*(1+legendRoom)))
	a.Label.Text = l.YLabel
	place = func(y float64) float64 { return y }
	if l.Top == 0 && least > 0 && most > 20*least {
		values = logTicks(least, most*math.Pow(most/least, legendRoom))
		place = math.Log10
		a.Label.Text += " (log scale)"
	}
	var ticks plot.ConstantTicks
	for _, v := range values {
		ticks = append(ticks, plot.Tick{Value: place(v), Label: strconv.FormatFloat(v, 'f', -1, 32)})
	}
	a.Tick.Marker = ticks
	a.Min = ticks[0].Value
	a.Max = ticks[len(ticks)-1].Value
	return place
}

// Bars is a panel of horizontal bars, the first on top.
type Bars struct {
	Title string
	Bars  []Bar
}

// Bar has Name on its left and Label at its end.
type Bar struct {
	Name, Label string
	Value       float64
	Highlight   bool
}

// SaveBars draws one or more panels, three to a row, each on its own scale.
func SaveBars(path, title string, panels []Bars) error {
	var plots []*plot.Plot
	for _, panel := range panels {
		p := newPlot(panel.Title)
		names := make([]string, len(panel.Bars))
		var ends plotter.XYLabels
		for i, b := range panel.Bars {
			y := len(names) - 1 - i
			bar, err := plotter.NewBarChart(plotter.Values{b.Value}, 11)
			if err != nil {
				return err
			}
			bar.Horizontal = true
			bar.XMin = float64(y)
			bar.Color = muted
			bar.LineStyle.Width = 0
			if b.Highlight {
				bar.Color = palette[0]
			}
			p.Add(bar)
			names[y] = b.Name
			ends.XYs = append(ends.XYs, plotter.XY{X: b.Value, Y: float64(y)})
			ends.Labels = append(ends.Labels, b.Label)
		}
		labels, err := plotter.NewLabels(ends)
		if err != nil {
			return err
		}
		labels.Offset = vg.Point{X: 3, Y: 1}
		for i := range labels.TextStyle {
			labels.TextStyle[i].Font = sans(9)
			labels.TextStyle[i].YAlign = draw.YCenter
		}
		p.Add(labels)
		p.NominalY(names...)
		p.HideX()
		plots = append(plots, p)
	}
	return save(path, title, plots, 3, 3.3*vg.Inch, vg.Length(46+16*len(panels[0].Bars)))
}

// save lays plots of the given size out in rows, under a title.
func save(path, title string, plots []*plot.Plot, columns int, width, height vg.Length) error {
	const heading, gap = 30, 14
	rows := (len(plots) + columns - 1) / columns
	image := vgimg.NewWith(vgimg.UseWH(width*vg.Length(columns), height*vg.Length(rows)+heading), vgimg.UseDPI(120))
	canvas := draw.New(image)
	style := newPlot("").Title.TextStyle
	style.Font = sans(12)
	canvas.FillText(style, vg.Point{X: canvas.Center().X, Y: canvas.Max.Y - 6}, title)
	tiles := draw.Tiles{
		Rows:      rows,
		Cols:      columns,
		PadTop:    heading,
		PadBottom: gap / 2,
		PadLeft:   gap,
		PadRight:  gap,
		PadX:      gap,
		PadY:      gap,
	}
	for i, p := range plots {
		p.Draw(tiles.At(canvas, i%columns, i/columns))
	}
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	_, err = vgimg.PngCanvas{Canvas: image}.WriteTo(f)
	return errors.Join(err, f.Close())
}
