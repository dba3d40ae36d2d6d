package bench

import "testing"

func TestDeleteRangeLeavesHalf(t *testing.T) {
	results := mustRun(t, small("", "ingest", "readseq", "deleterange", "readseq"))
	if before, after := results[1].Ops, results[3].Ops; before != testNum || after != testNum/2 {
		t.Errorf("%d keys before, and %d after", before, after)
	}
}
