package bench

import (
	"math"
	"time"

	"github.com/dashkv/dashkv/internal/measure/gen"
	"github.com/dashkv/dashkv/internal/measure/stopwatch"
	"github.com/dashkv/dashkv/internal/measure/usage"
)

const (
	ttlValueSize = 256
	ttlPeriods   = 10
	ttlSamples   = 8   // per period
	ttlStride    = 256 // puts between looks at the clock
)

// fillTTL writes new keys in random order at full speed, so that every table
// mixes old and young keys and only expiry can free space. Live data is the
// keys and values, before compression, that were written within the last TTL.
// The notes cover the second half of the run, by when disk use should be level.
func fillTTL(t *thread) error {
	type mark struct {
		at    time.Duration
		bytes int64
	}
	live := []mark{{}} // oldest first; live[0] is the last that has expired
	var sumDisk, sumLive, samples, peakDisk, shown int64
	t.detail("Seconds  Live(MB)  Disk(MB)")
	for due := t.TTL / ttlSamples; shown < ttlPeriods && t.more(math.MaxInt64); {
		t.bytes += int64(t.KeyLength() + ttlValueSize)
		if err := t.db.PutTTL(t.key(t.rand.Below(gen.KeySpace)), t.values.Next(ttlValueSize), t.TTL); err != nil {
			return err
		}
		if t.ops%ttlStride != 0 {
			continue
		}
		now := stopwatch.Since(t.began)
		live = append(live, mark{now, t.bytes})
		if now < due {
			continue
		}
		due = now + t.TTL/ttlSamples
		for live[1].at <= now-t.TTL {
			live = live[1:]
		}
		alive := t.bytes - live[0].bytes
		disk, err := usage.Disk(t.dir)
		if err != nil {
			return err
		}
		period := int64(now / t.TTL)
		if period >= ttlPeriods/2 {
			sumDisk += disk
			sumLive += alive
			samples++
			peakDisk = max(peakDisk, disk)
		}
		if period > shown {
			t.detail("%7.2f %9.1f %9.1f", now.Seconds(), megabytes(alive), megabytes(disk))
			shown = period
		}
	}
	if samples > 0 {
		t.note("live", megabytes(sumLive/samples), "MB")
		t.note("mean disk", float64(sumDisk)/float64(sumLive), "times live")
		t.note("peak disk", float64(peakDisk*samples)/float64(sumLive), "times live")
	}
	return nil
}
