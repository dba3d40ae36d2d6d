package replica

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/dashkv/dashkv/internal/vfs"
)

// The databases in a node's directory.
const (
	logDir      = "log"
	stateDir    = "state"
	incomingDir = "state.incoming" // a snapshot that is being received
	outgoingDir = "state.outgoing" // the old state, while the incoming one replaces it
)

func exists(path string) (bool, error) {
	_, err := vfs.OS.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	return err == nil, err
}

// makeDir makes a node's directory if it is missing. It refuses a plain database.
func makeDir(dir string) error {
	if dir == "" {
		return errors.New("a node needs a directory")
	}
	isDB, err := exists(filepath.Join(dir, "CURRENT"))
	if err != nil {
		return err
	}
	if isDB {
		return fmt.Errorf("%s is a database, not a node's directory", dir)
	}
	return vfs.MkdirAll(vfs.OS, dir)
}

// undoHalfReplacement moves the old state back if a replacement stopped between
// its two renames, and so left no state in place.
func undoHalfReplacement(dir string) error {
	hasState, stateErr := exists(filepath.Join(dir, stateDir))
	hasOutgoing, outgoingErr := exists(filepath.Join(dir, outgoingDir))
	if err := errors.Join(stateErr, outgoingErr); err != nil {
		return err
	}
	if hasState || !hasOutgoing {
		return nil
	}
	return rename(vfs.OS, dir, outgoingDir, stateDir)
}

// removeLeftovers removes the incoming and outgoing states of an earlier snapshot.
func removeLeftovers(dir string) error {
	if err := undoHalfReplacement(dir); err != nil {
		return err
	}
	outgoingErr := os.RemoveAll(filepath.Join(dir, outgoingDir))
	incomingErr := os.RemoveAll(filepath.Join(dir, incomingDir))
	return errors.Join(outgoingErr, incomingErr)
}

// rename durably renames an entry of dir.
func rename(fsys vfs.FS, dir, from, to string) error {
	if err := fsys.Rename(filepath.Join(dir, from), filepath.Join(dir, to)); err != nil {
		return err
	}
	return fsys.SyncDir(dir)
}

// replaceState replaces the current state with the incoming one, which holds the
// log up to index applied. The current state stays if it is at least as new, or if
// it cannot be moved, as on Windows while another program reads it.
func (m *stateMachine) replaceState(applied logIndex) error {
	m.syncMu.Lock()
	defer m.syncMu.Unlock()
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.fault != nil || applied <= m.state.applied {
		return m.fault
	}
	err := m.state.db.Close()
	if err == nil {
		err = rename(vfs.OS, m.dir, stateDir, outgoingDir)
	}
	if err == nil {
		err = rename(vfs.OS, m.dir, incomingDir, stateDir)
	}
	if reopenErr := m.reopen(); reopenErr != nil {
		m.fault = m.lifecycle.stop(fmt.Errorf("replace the state: %w", errors.Join(err, reopenErr)))
		return m.fault
	}
	return err
}

// reopen opens the state, old or new, after a replacement. The caller holds both locks.
func (m *stateMachine) reopen() error {
	if err := undoHalfReplacement(m.dir); err != nil {
		return err
	}
	s, err := openState(filepath.Join(m.dir, stateDir), m.opts)
	if err != nil {
		return err
	}
	if s.applied < m.state.applied {
		return errors.Join(damaged("the state has lost writes"), s.db.Close())
	}
	m.state = s
	m.synced = s.applied
	return nil
}
