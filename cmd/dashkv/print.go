package main

import (
	"fmt"
	"time"

	"github.com/docker/go-units"
	"github.com/urfave/cli/v2"

	"github.com/dashkv/dashkv/cmd/dashkv/internal/pairio"
)

func hexMode(c *cli.Context) pairio.Hex {
	return pairio.Hex{Key: c.Bool("hex") || c.Bool("key_hex"), Value: c.Bool("hex") || c.Bool("value_hex")}
}

// printer prints keys and values as --escaped and the hex flags ask.
type printer struct {
	*output
	hex     pairio.Hex
	escaped bool
	buf     []byte // the line being built
}

func newPrinter(c *cli.Context) *printer {
	return &printer{output: stdout(c), hex: hexMode(c), escaped: c.Bool("escaped")}
}

func (p *printer) addKey(key []byte) *printer     { return p.add(key, p.hex.Key) }
func (p *printer) addValue(value []byte) *printer { return p.add(value, p.hex.Value) }

func (p *printer) add(data []byte, hex bool) *printer {
	switch {
	case hex:
		p.buf = pairio.AppendHex(p.buf, data)
	case p.escaped:
		p.buf = pairio.AppendEscaped(p.buf, data)
	default:
		p.buf = p.appendData(p.buf, data)
	}
	return p
}

func (p *printer) addText(text string) *printer {
	p.buf = append(p.buf, text...)
	return p
}

// addQuotedKey adds a key that other text will follow on the line.
func (p *printer) addQuotedKey(key []byte) *printer {
	if p.hex.Key {
		return p.addKey(key)
	}
	return p.addText("'").addKey(key).addText("'")
}

func (p *printer) addDeadline(deadline time.Time) *printer {
	if deadline.IsZero() {
		return p
	}
	return p.addText(" (expires " + formatDeadline(deadline) + ")")
}

// end prints the line that was built.
func (p *printer) end() {
	p.buf = append(p.buf, '\n')
	_, _ = p.Write(p.buf)
	p.buf = p.buf[:0]
}

func (p *printer) value(value []byte) { p.addValue(value).end() }

func formatSize(n int64) string { return units.BytesSize(float64(n)) }

func plural(n int64, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}

func formatDeadline(t time.Time) string { return t.UTC().Format("2006-01-02T15:04:05.000Z") }
