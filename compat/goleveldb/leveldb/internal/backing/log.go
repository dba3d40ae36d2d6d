package backing

import (
	"errors"
	"os"
	"path/filepath"
	"sync"
)

// maxLogSize is the size past which LOG becomes LOG.old.
const maxLogSize = 1 << 20

// Log writes a directory's LOG file. Some programs take that file's time as
// the time of the database's last activity.
//
// It holds what is written before Start, so that an Open which fails leaves the
// file alone. It keeps no descriptor, since lines are few.
type Log struct {
	mu   sync.Mutex
	path string // empty before Start
	held []byte
}

// Start begins to write to the LOG in dir.
func (l *Log) Start(dir string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.path = filepath.Join(dir, "LOG")
}

// Write appends p.
func (l *Log) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.held = append(l.held, p...)
	if l.path == "" {
		return len(p), nil
	}
	text := l.held
	l.held = nil
	if info, err := os.Stat(l.path); err == nil && info.Size() > maxLogSize {
		if err := os.Rename(l.path, l.path+".old"); err != nil {
			return 0, err
		}
	}
	file, err := os.OpenFile(l.path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o644)
	if err != nil {
		return 0, err
	}
	_, err = file.Write(text)
	if err := errors.Join(err, file.Close()); err != nil {
		return 0, err
	}
	return len(p), nil
}
