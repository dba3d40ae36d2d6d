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
	outgoingDir = "state.outgoing" // the state that it is replacing
)

func exists(path string) (bool, error) {
	_, err := vfs.OS.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	return err == nil, err
}

// makeDir makes dir if need be, and refuses one that is itself a database.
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

// undoHalfReplacement brings the state back if it was moved out and no other was
// moved in.
func undoHalfReplacement(dir string) error {
	hasState, stateErr := exists(filepath.Join(dir, stateDir))
	hasOutgoing, outgoingErr := exists(filepath.Join(dir, outgoingDir))
	if err := errors.Join(stateErr, outgoingErr); err != nil || hasState || !hasOutgoing {
		return err
	}
	return rename(dir, outgoingDir, stateDir)
}

// removeLeftovers removes what a snapshot leaves behind, installed or not.
func removeLeftovers(dir string) error {
	if err := undoHalfReplacement(dir); err != nil {
		return err
	}
	return errors.Join(os.RemoveAll(filepath.Join(dir, outgoingDir)), os.RemoveAll(filepath.Join(dir, incomingDir)))
}

func rename(dir, from, to string) error {
	if err := vfs.OS.Rename(filepath.Join(dir, from), filepath.Join(dir, to)); err != nil {
		return err
	}
	return vfs.OS.SyncDir(dir)
}

// replaceState puts the incoming state, which holds the log up to applied, in the
// place of the present one. If it cannot be moved, as on Windows while another
// program reads the state, the present one stays in use.
func (m *machine) replaceState(applied logIndex) error {
	m.syncMu.Lock()
	defer m.syncMu.Unlock()
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.fault != nil || applied <= m.state.applied {
		return m.fault
	}
	err := m.state.db.Close()
	if err == nil {
		err = rename(m.dir, stateDir, outgoingDir)
	}
	if err == nil {
		err = rename(m.dir, incomingDir, stateDir)
	}
	if reopenErr := m.reopen(); reopenErr != nil {
		m.fault = m.life.stop(fmt.Errorf("replace the state: %w", errors.Join(err, reopenErr)))
		return m.fault
	}
	return err
}

// reopen opens whichever state a replacement has left. The caller holds both locks.
func (m *machine) reopen() error {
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
	m.state, m.synced = s, s.applied
	return nil
}
