// Txnrace races dashkv's transactions against Badger's and bbolt's, on transfers
// between accounts. A transfer reads two balances and writes both.
//
// The engines take turns, each on a new directory, and a row shows the medians.
// After each run, every balance is checked against the transfers that were made.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"os"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// contended is the number of accounts in the rows where transfers often conflict.
const contended = 10

type race struct {
	dir    string
	rounds int
	length time.Duration
	spread int // the number of accounts in the other rows
}

// scenario is one row of the table.
type scenario struct {
	accounts, goroutines int
	sync                 bool
}

func main() {
	var r race
	flag.StringVar(&r.dir, "dir", "", "where to make the databases (default: the system's temporary directory)")
	flag.IntVar(&r.rounds, "rounds", 3, "runs of each engine for each row")
	flag.DurationVar(&r.length, "time", 700*time.Millisecond, "length of a run")
	flag.IntVar(&r.spread, "accounts", 100_000, "accounts in the rows that are spread out")
	flag.Parse()
	log.SetFlags(0)
	if r.rounds < 1 || r.length <= 0 || r.spread < 2 || flag.NArg() > 0 {
		log.Fatal("txnrace takes no arguments, and needs a round, a positive time and two accounts")
	}
	if err := r.run(os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func (r *race) run(out io.Writer) error {
	const header = "| Transfers a second | Accounts | Goroutines | dashkv | Badger | bbolt | Against the faster |\n|---|--:|--:|--:|--:|--:|--:|\n"
	if _, err := io.WriteString(out, header); err != nil {
		return err
	}
	for _, synced := range []bool{false, true} {
		for _, accounts := range []int{r.spread, contended} {
			for _, goroutines := range []int{1, 8} {
				if err := r.row(out, scenario{accounts: accounts, goroutines: goroutines, sync: synced}); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func (r *race) row(out io.Writer, h scenario) error {
	rates := make([][]float64, len(engines))
	for range r.rounds {
		for i, e := range engines {
			rate, err := r.measure(e, h)
			if err != nil {
				return fmt.Errorf("%s, %+v: %w", e.name, h, err)
			}
			rates[i] = append(rates[i], rate)
		}
	}
	var medians []float64
	for _, all := range rates {
		slices.Sort(all)
		medians = append(medians, all[len(all)/2])
	}
	label := "not synced"
	if h.sync {
		label = "synced"
	}
	_, err := fmt.Fprintf(out, "| %s | %d | %d | %.0f | %.0f | %.0f | %.1fx |\n",
		label, h.accounts, h.goroutines, medians[0], medians[1], medians[2], medians[0]/slices.Max(medians[1:]))
	return err
}

// measure returns transfers a second.
func (r *race) measure(e engine, h scenario) (rate float64, err error) {
	dir, err := os.MkdirTemp(r.dir, "txnrace-")
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	b, err := e.open(dir, h.sync)
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, b.Close()) }()
	accounts := make([]account, h.accounts)
	for i := range accounts {
		accounts[i].key = fmt.Appendf(nil, "account/%08d", i)
	}
	if err := visit(b, accounts, func(l ledger, a *account) error { return l.setBalance(a.key, 0) }); err != nil {
		return 0, err
	}

	runtime.GC()
	var transfers atomic.Int64
	var stop atomic.Bool
	var wg sync.WaitGroup
	errs := make([]error, h.goroutines)
	start := time.Now()
	time.AfterFunc(r.length, func() { stop.Store(true) })
	for g := range errs {
		wg.Go(func() {
			rng := rand.New(rand.NewPCG(uint64(g), 1))
			done := int64(0)
			for errs[g] == nil && (done == 0 || !stop.Load()) {
				from := rng.IntN(len(accounts))
				to := (from + 1 + rng.IntN(len(accounts)-1)) % len(accounts)
				errs[g] = transfer(b, &accounts[from], &accounts[to])
				done++
			}
			transfers.Add(done)
		})
	}
	wg.Wait()
	rate = float64(transfers.Load()) / time.Since(start).Seconds()
	err = errors.Join(errs...)
	return rate, errors.Join(err, visit(b, accounts, audit))
}

type account struct {
	key  []byte
	want atomic.Int64
}

func transfer(b bank, from, to *account) error {
	from.want.Add(-1)
	to.want.Add(1)
	return b.update(func(l ledger) error {
		paying, err1 := l.balance(from.key)
		paid, err2 := l.balance(to.key)
		return errors.Join(err1, err2, l.setBalance(from.key, paying-1), l.setBalance(to.key, paid+1))
	})
}

// audit checks that an account holds what its transfers add up to.
func audit(l ledger, a *account) error {
	got, err := l.balance(a.key)
	if want := a.want.Load(); err == nil && got != want {
		return fmt.Errorf("%s holds %d, want %d", a.key, got, want)
	}
	return err
}

// visit goes through the accounts, in transactions small enough for every engine.
func visit(b bank, accounts []account, each func(ledger, *account) error) error {
	for some := range slices.Chunk(accounts, 5000) {
		err := b.update(func(l ledger) (err error) {
			for i := 0; i < len(some) && err == nil; i++ {
				err = each(l, &some[i])
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}
