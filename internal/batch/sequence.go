package batch

import "github.com/dashkv/dashkv/internal/keys"

// Sequence follows the batches of one log, to tell whether a write is missing
// between two of them. Every record of the log must go through Parse.
type Sequence struct {
	Due keys.SeqNum // the sequence number that the next batch should have
}

// Follows reports whether record begins with the write that is due. If so, a
// run of zeros before it was only padding.
func (s *Sequence) Follows(record []byte) bool {
	return len(record) >= HeaderSize && Data(record).Seq() == s.Due
}

// Parse is like the function Parse, for the log's next record.
func (s *Sequence) Parse(record []byte) (Data, error) {
	b, err := Parse(record)
	if err == nil {
		s.Due = b.Seq() + keys.SeqNum(b.Count())
	}
	return b, err
}
