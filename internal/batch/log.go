package batch

import (
	"io"

	"github.com/dashkv/dashkv/internal/keys"
	"github.com/dashkv/dashkv/wal"
)

// Log reads a log of batches. It takes a run of zeros for padding if no write
// is missing there, which it knows only if every record goes through Parse.
type Log struct {
	*wal.Reader
	Due keys.SeqNum // follows the last batch that was parsed
}

// NewLog reads the first size bytes of file.
func NewLog(file io.ReaderAt, size int64) *Log {
	l := &Log{Reader: wal.NewReader(file, size)}
	l.Follows = func(record []byte) bool { return len(record) >= HeaderSize && Data(record).Seq() == l.Due }
	return l
}

// Parse is like the function Parse, for the log's latest record.
func (l *Log) Parse(record []byte) (Data, error) {
	b, err := Parse(record)
	if err == nil {
		l.Due = b.Seq() + keys.SeqNum(b.Count())
	}
	return b, err
}
