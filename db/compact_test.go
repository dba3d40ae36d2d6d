package db

import (
	"testing"

	"github.com/dashkv/dashkv/compaction"
	"github.com/dashkv/dashkv/internal/keys"
)

// Ascending writes land ahead of Compact, and must not keep it going for ever.
func TestCompactEndsUnderAscendingWrites(t *testing.T) {
	const level, limit = 5, 50
	r := newRig(t, Options{WriteBufferSize: 4 << 10})
	next := 600
	steps := 0
	must(t, r.Put([]byte("z"), nil))
	r.fill(0, next, 1000)
	must(t, r.Flush())
	r.idleScans(1)
	must(t, r.compactor.compactRange(keys.Range{}, func() compaction.Merge {
		if r.Stats().Levels[level].Tables > 0 && steps < limit {
			steps++
			for range level0Room + paceFrom {
				r.fill(next, next+3, 1000)
				next += 3
				must(t, r.Flush())
			}
		}
		return r.views.newMerge()
	}))
	if steps == 0 || steps == limit {
		t.Errorf("Compact took %d steps to empty level %d, want some and fewer than %d", steps, level, limit)
	}
	needKeyCount(t, r, next+1)
}
