package replica

import (
	"bytes"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"github.com/dashkv/dashkv/db"
)

// entryOverhead is about what the log takes for an entry besides its data.
const entryOverhead = 64

// stateMachine applies committed entries to the state. What an entry does depends
// only on the entry and the state, never on the node's clock.
//
// After a restart or a snapshot, the state may hold more entries than raft knows
// of. Those are all committed, so they are skipped when raft delivers them again.
type stateMachine struct {
	dir       string // the node's directory
	opts      *Options
	lifecycle *lifecycle

	// logBytes estimates the size of the entries applied since the log was last truncated.
	logBytes atomic.Int64

	// syncMu keeps the state from being replaced during a sync, and guards synced.
	// It is taken before mu.
	syncMu sync.Mutex
	synced logIndex // the last entry that is durable in the state

	mu    sync.RWMutex // write-locked to apply entries, and to replace the state
	state *state
	batch db.Batch // changes that are applied but not yet written; empty outside mu
	fault error    // once set, the state is neither read nor changed
}

// applyResult is what the leader learns from applying an entry.
type applyResult struct {
	// succeeded has an element for each command. It is false if the command's condition
	// was false or its key was missing. The slice is nil if the entry was skipped.
	succeeded []bool
	err       error
}

// ApplyBatch implements raft.BatchingFSM. It returns an applyResult for each entry.
func (m *stateMachine) ApplyBatch(logs []*raft.Log) []any {
	m.mu.Lock()
	defer m.mu.Unlock()
	succeeded := make([][]bool, len(logs))
	err := m.fault
	for i := 0; i < len(logs) && err == nil; i++ {
		m.logBytes.Add(int64(len(logs[i].Data)) + entryOverhead)
		succeeded[i], err = m.applyEntry(logs[i])
		if err != nil {
			err = fmt.Errorf("apply entry %d of the log: %w", logs[i].Index, err)
		}
	}
	if err == nil {
		err = m.flush()
	}
	if err != nil {
		m.fault = m.lifecycle.stop(err)
	}
	results := make([]any, len(logs))
	for i := range results {
		results[i] = applyResult{succeeded: succeeded[i], err: m.fault}
	}
	return results
}

// Apply implements raft.FSM.
func (m *stateMachine) Apply(l *raft.Log) any { return m.ApplyBatch([]*raft.Log{l})[0] }

// applyEntry applies the commands of l that the state lacks, and returns
// applyResult.succeeded. The caller holds mu.
func (m *stateMachine) applyEntry(l *raft.Log) ([]bool, error) {
	s := m.state
	if logIndex(l.Index) <= s.applied {
		return nil, nil
	}
	var e entry
	var err error
	if l.Type == raft.LogCommand {
		e, err = decodeEntry(l.Data)
		if err != nil {
			return nil, err
		}
	}
	s.applied = logIndex(l.Index) - 1 // raft does not deliver its own entries, such as no-ops
	s.now = max(s.now, e.time)
	succeeded := make([]bool, len(e.commands))
	for ; s.partial < len(e.commands); s.partial++ {
		succeeded[s.partial], err = m.applyCommand(e.commands[s.partial])
		if err != nil {
			return nil, err
		}
	}
	s.applied = logIndex(l.Index)
	s.partial = 0
	return succeeded, nil
}

// applyCommand applies one command, and reports whether it succeeded.
func (m *stateMachine) applyCommand(ops []op) (bool, error) {
	if first := ops[0]; first.kind >= opIfEqual {
		if err := m.flush(); err != nil {
			return false, err
		}
		if succeeded, err := m.applyFirst(first); !succeeded || err != nil {
			return false, err
		}
		ops = ops[1:]
	}
	for _, o := range ops {
		switch o.kind {
		case opPut:
			m.batch.Put(o.key, o.value)
		case opPutTTL:
			m.putUntil(o.key, o.value, min(m.state.now+o.time, maxMillis))
		case opPutUntil:
			m.putUntil(o.key, o.value, o.time)
		case opDelete:
			m.batch.Delete(o.key)
		}
	}
	return true, nil
}

// applyFirst applies an op that reads or changes the database directly. The batch
// must have been flushed. It reports whether the rest of the command is to run.
func (m *stateMachine) applyFirst(o op) (bool, error) {
	if o.kind == opDeleteRange {
		// A range deletion cannot be in one batch with the progress record. After a crash
		// between the two, the replay starts with this op, and repeating it is harmless.
		if len(o.value) == 0 {
			o.value = nil
		}
		return true, m.state.db.DeleteRange(o.key, o.value)
	}
	value, _, err := m.state.get(o.key)
	if errors.Is(err, db.ErrNotFound) {
		return o.kind == opIfAbsent, nil
	}
	if err != nil {
		return false, err
	}
	switch o.kind {
	case opIfAbsent:
		return false, nil
	case opIfEqual:
		return bytes.Equal(value, o.value), nil
	case opExpire:
		m.putUntil(o.key, value, o.time)
	case opPersist:
		m.batch.Put(o.key, value)
	}
	return true, nil
}

// putUntil puts a key with a deadline, or deletes it if the deadline has passed.
func (m *stateMachine) putUntil(key, value []byte, deadline millis) {
	if deadline <= m.state.now {
		m.batch.Delete(key)
		return
	}
	m.batch.PutUntil(key, value, deadline.deadline())
	m.state.lastDeadline = max(m.state.lastDeadline, deadline)
}

// flush writes the batch together with the progress record. It does not sync,
// because the log keeps every entry since the state's last sync.
func (m *stateMachine) flush() error {
	m.batch.Put(progressKey, m.state.encode())
	err := m.state.db.Write(&m.batch, nil)
	if m.batch.Size() > maxKeptBatch {
		m.batch = db.Batch{}
	}
	m.batch.Reset()
	return err
}

// maxKeptBatch is the size up to which the batch's memory is reused.
const maxKeptBatch = 4 << 20

// sync makes the applied entries durable. More entries can be applied meanwhile.
func (m *stateMachine) sync() error {
	m.syncMu.Lock()
	defer m.syncMu.Unlock()
	p, err := m.progress()
	if err != nil || p.applied == m.synced {
		return err
	}
	if err := m.state.db.Write(nil, &db.WriteOptions{Sync: true}); err != nil {
		return m.lifecycle.stop(fmt.Errorf("sync the state: %w", err))
	}
	m.synced = p.applied
	m.state.syncedNow.Store(int64(p.now))
	return nil
}

func (m *stateMachine) progress() (progress, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.state.progress, m.fault
}

func (m *stateMachine) get(key []byte) ([]byte, millis, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if m.fault != nil {
		return nil, 0, m.fault
	}
	return m.state.get(key)
}

// view returns the state as it is now. The caller closes it.
func (m *stateMachine) view() (view, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if m.fault != nil {
		return view{}, m.fault
	}
	return view{Snapshot: m.state.db.NewSnapshot(), progress: m.state.progress}, nil
}

func (m *stateMachine) close() error {
	m.syncMu.Lock()
	defer m.syncMu.Unlock()
	m.mu.Lock()
	defer m.mu.Unlock()
	m.fault = m.lifecycle.stop(nil)
	// If a replacement failed, the database is closed already.
	if err := m.state.db.Close(); !errors.Is(err, db.ErrClosed) {
		return err
	}
	return nil
}
