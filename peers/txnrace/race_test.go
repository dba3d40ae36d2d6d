package main

import (
	"strings"
	"testing"
	"time"
)

func TestEveryEngineKeepsItsBalances(t *testing.T) {
	r := race{dir: t.TempDir(), rounds: 1, length: 20 * time.Millisecond}
	var out strings.Builder
	if err := r.row(&out, scenario{accounts: contended, goroutines: 8}); err != nil {
		t.Fatal(err)
	}
	if row := out.String(); !strings.HasPrefix(row, "| not synced | 10 | 8 | ") || strings.Contains(row, "| 0 |") {
		t.Errorf("the row is %q", row)
	}
}

// lossyBank acknowledges the first transfer without running it.
type lossyBank struct {
	bank
	calls int
}

func (c *lossyBank) update(fn func(ledger) error) error {
	c.calls++
	if c.calls == 2 {
		return nil
	}
	return c.bank.update(fn)
}

func TestALostTransferIsFound(t *testing.T) {
	r := race{dir: t.TempDir(), length: time.Millisecond}
	e := engine{"lossy", func(dir string, sync bool) (bank, error) {
		b, err := openDashkv(dir, sync)
		return &lossyBank{bank: b}, err
	}}
	if _, err := r.measure(e, scenario{accounts: contended, goroutines: 1}); err == nil || !strings.Contains(err.Error(), "holds") {
		t.Errorf("got error %v", err)
	}
}
