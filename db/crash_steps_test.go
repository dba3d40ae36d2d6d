package db

import (
	"time"

	"github.com/dashkv/dashkv/internal/manifest"
)

// crashStep is one thing that a workload does.
type crashStep string

const (
	stepPut        crashStep = "put"
	stepBatch      crashStep = "batch"
	stepSynced     crashStep = "synced batch"
	stepSync       crashStep = "empty synced batch"
	stepExpiring   crashStep = "expiring batch"
	stepTxn        crashStep = "transaction"
	stepFill       crashStep = "fill"
	stepDeleteFew  crashStep = "delete a few"
	stepDeleteMost crashStep = "delete most"
	stepIngest     crashStep = "ingest"
	stepIngestMany crashStep = "ingest many tables"
	stepWait       crashStep = "advance the clock"
	stepGet        crashStep = "get"
	stepFlush      crashStep = "flush"
	stepCompact    crashStep = "compact"
	stepUpgrade    crashStep = "upgrade"
	stepDowngrade  crashStep = "downgrade"
	stepCheckpoint crashStep = "checkpoint"
	stepBackup     crashStep = "back up"
	stepRestore    crashStep = "restore"
	stepPileUp     crashStep = "fill level 0"
	stepReopen     crashStep = "reopen"
)

// crashTour takes each step that costs few file operations.
var crashTour = []crashStep{
	stepPut, stepSynced, stepFill, stepPut, stepSynced, stepTxn, stepDeleteFew, stepFlush, stepGet, stepBatch,
	stepDeleteMost, stepSynced, stepExpiring, stepBatch, stepReopen, stepExpiring, stepWait, stepCheckpoint, stepBatch,
	stepSync, stepDowngrade, stepBatch, stepUpgrade, stepBatch, stepCompact, stepPut, stepReopen,
}

// crashDetour takes the steps that cost many.
var crashDetour = []crashStep{
	stepPileUp, stepFill, stepBackup, stepBatch, stepCompact, stepBackup, stepRestore,
	stepBatch, stepIngestMany, stepDeleteMost, stepIngest,
}

// randomStep is most often a small write.
func (r *crashRun) randomStep() crashStep {
	switch n := r.rng.IntN(64); {
	case n == 0:
		return crashDetour[r.rng.IntN(len(crashDetour))]
	case n < 3:
		return stepIngest
	case n < 16:
		return crashTour[r.rng.IntN(len(crashTour))]
	}
	return []crashStep{stepPut, stepPut, stepPut, stepBatch, stepBatch, stepSynced}[r.rng.IntN(6)]
}

func (r *crashRun) take(step crashStep) {
	if r.db == nil {
		r.open()
		if r.db == nil {
			return
		}
	}
	r.note("%s", step)
	k := r.rng.IntN(crashKeys)
	count := 2 + r.rng.IntN(5)
	switch step {
	case stepPut:
		next := *r.live
		next[k] = r.newCell()
		r.change(next, r.opts.Sync, func() error { return r.db.Put(crashKey(k), next[k].value()) })
	case stepBatch, stepSynced, stepExpiring:
		r.write(k, count, step == stepSynced, true, step == stepExpiring)
	case stepSync:
		r.write(0, 0, true, false, false)
	case stepTxn:
		r.transact(k, count, r.rng.IntN(2) == 0)
	case stepFill:
		r.write(k, crashKeys/2, false, false, false)
	case stepDeleteFew:
		r.deleteRange(k, min(k+count, crashKeys))
	case stepDeleteMost:
		r.deleteRange(count, crashKeys-count)
	case stepIngest:
		r.ingest(k, count, r.rng.IntN(4) == 0)
	case stepIngestMany:
		r.ingest(0, crashKeys, false)
	case stepWait:
		r.clock.advance(150 * time.Millisecond)
	case stepGet:
		for i := range count {
			r.get((k + i*11) % crashKeys)
		}
		r.getMany()
	case stepFlush:
		r.settle(r.db.Flush())
	case stepCompact:
		r.settle(r.db.Compact(nil, nil))
	case stepUpgrade:
		r.update(func(p *crashPromise) { p.format = 0 })
		if r.ok(r.db.Upgrade()) {
			r.update(func(p *crashPromise) { p.format = manifest.Format2 })
		}
	case stepDowngrade:
		r.downgrade()
	case stepCheckpoint:
		r.save([]*crashState{r.live}, r.db.Checkpoint)
	case stepBackup:
		r.update(func(p *crashPromise) { p.backups = append(p.backups, r.live) })
		if r.ok(r.db.Backup(crashBackup)) {
			r.update(func(p *crashPromise) {
				p.backups = []*crashState{r.live}
				p.backedUp = true
			})
		}
	case stepRestore:
		if p := &r.promise; p.backedUp {
			r.save(p.backups, func(dir string) error { return restoreBackup(r.fs, crashBackup, dir) })
		}
	case stepPileUp:
		for range level0Room {
			r.take(stepBatch)
			r.take(stepFlush)
		}
	case stepReopen:
		r.close()
		r.open()
	}
}
