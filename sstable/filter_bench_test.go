package sstable

import (
	"fmt"
	"testing"

	"github.com/bits-and-blooms/bloom/v3"
)

// BenchmarkAbsentKey asks the filters of eight tables for a key that none holds:
// through bloom/v3's own Test, by probing its bits in place, and as line filters.
func BenchmarkAbsentKey(b *testing.B) {
	const tables, perTable = 8, 30_000
	opts := WriterOptions{BloomBits: 10, Yield: func() {}}
	bitsPerKey, probes := opts.filterShape()
	var library []*bloom.BloomFilter
	var inPlace, byLine []*filter
	for table := range tables {
		own := bloom.New(uint(perTable*bitsPerKey), uint(probes))
		var builder filterBuilder
		var hashes []lineHash
		for i := range perTable {
			key := fmt.Appendf(nil, "%016d", i*tables+table)
			own.Add(key)
			builder.add(key, 0)
			hashes = append(hashes, hashForLines(key))
		}
		parsed, ok := parseBloomFilter(builder.finish(nil, &opts))
		if !ok {
			b.Fatal("the filter is malformed")
		}
		library = append(library, own)
		inPlace = append(inPlace, &filter{bloom: parsed})
		byLine = append(byLine, &filter{lines: appendLineFilter(nil, 0, hashes, &opts)})
	}
	absent := make([][]byte, 1<<16)
	for i := range absent {
		absent[i] = fmt.Appendf(nil, "%015d.", i)
	}
	run := func(name string, denies func(table int, p *Probe) bool) {
		b.Run(name, func(b *testing.B) {
			var p Probe
			wrong := 0
			for i := 0; b.Loop(); i++ {
				p = Probe{Key: absent[i%len(absent)]}
				for table := range tables {
					if !denies(table, &p) {
						wrong++
					}
				}
			}
			b.ReportMetric(100*float64(wrong)/float64(b.N*tables), "%wrong")
		})
	}
	run("library", func(table int, p *Probe) bool { return !library[table].Test(p.Key) })
	run("inplace", func(table int, p *Probe) bool { return inPlace[table].denies(p) })
	run("lines", func(table int, p *Probe) bool { return byLine[table].denies(p) })
}
