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

// machine applies committed entries to the state. What an entry does depends
// only on the entry and the state, never on the node's clock.
//
// The state may be ahead of what raft takes it to hold, after a restart or a
// snapshot. It holds only committed entries, so it skips those when they come.
type machine struct {
	dir  string // the node's
	opts *Options
	life *life

	// logBytes counts the entries since the log was last truncated.
	logBytes atomic.Int64

	// syncMu keeps the state from being replaced during a sync, and guards synced.
	// It is taken before mu.
	syncMu sync.Mutex
	synced logIndex

	mu    sync.RWMutex // write-locked to apply entries, and to replace the state
	state *state
	batch db.Batch // changes that are applied but not yet written; empty outside mu
	fault error    // once set, the state is neither read nor changed
}

// outcome is what the leader learns from applying an entry.
type outcome struct {
	held []bool // for each command: its condition held, or its key was there; nil if the entry was skipped
	err  error
}

// ApplyBatch returns an outcome for each entry.
func (m *machine) ApplyBatch(logs []*raft.Log) []any {
	m.mu.Lock()
	defer m.mu.Unlock()
	held := make([][]bool, len(logs))
	err := m.fault
	for i := 0; i < len(logs) && err == nil; i++ {
		m.logBytes.Add(int64(len(logs[i].Data)) + entryOverhead)
		held[i], err = m.applyEntry(logs[i])
		if err != nil {
			err = fmt.Errorf("apply entry %d of the log: %w", logs[i].Index, err)
		}
	}
	if err == nil {
		err = m.flush()
	}
	if err != nil {
		m.fault = m.life.stop(err)
	}
	outcomes := make([]any, len(logs))
	for i := range outcomes {
		outcomes[i] = outcome{held[i], m.fault}
	}
	return outcomes
}

func (m *machine) Apply(l *raft.Log) any { return m.ApplyBatch([]*raft.Log{l})[0] }

func (m *machine) applyEntry(l *raft.Log) ([]bool, error) {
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
	s.applied = logIndex(l.Index) - 1 // raft keeps some entries to itself
	s.now = max(s.now, e.time)
	held := make([]bool, len(e.commands))
	for ; s.partial < len(e.commands); s.partial++ {
		held[s.partial], err = m.applyCommand(e.commands[s.partial])
		if err != nil {
			return nil, err
		}
	}
	s.applied, s.partial = logIndex(l.Index), 0
	return held, nil
}

func (m *machine) applyCommand(ops []op) (bool, error) {
	if first := ops[0]; first.kind >= opIfEqual {
		if err := m.flush(); err != nil {
			return false, err
		}
		if held, err := m.applyFirst(first); !held || err != nil {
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

// applyFirst applies an op that needs all earlier changes to have been written.
func (m *machine) applyFirst(o op) (bool, error) {
	if o.kind == opDeleteRange {
		// This cannot share a batch with the progress. After a crash between the
		// two it is the first to be applied again, which changes nothing.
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

func (m *machine) putUntil(key, value []byte, deadline millis) {
	if deadline <= m.state.now {
		m.batch.Delete(key)
		return
	}
	m.batch.PutUntil(key, value, deadline.deadline())
	m.state.lastDeadline = max(m.state.lastDeadline, deadline)
}

// flush writes the batch with the progress. It needs no sync, because the log
// keeps every entry since the last one.
func (m *machine) flush() error {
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

// sync makes the entries that have been applied durable. Others go on meanwhile.
func (m *machine) sync() error {
	m.syncMu.Lock()
	defer m.syncMu.Unlock()
	p, err := m.progress()
	if err != nil || p.applied == m.synced {
		return err
	}
	if err := m.state.db.Write(nil, &db.WriteOptions{Sync: true}); err != nil {
		return m.life.stop(fmt.Errorf("sync the state: %w", err))
	}
	m.synced = p.applied
	m.state.syncedNow.Store(int64(p.now))
	return nil
}

func (m *machine) progress() (progress, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.state.progress, m.fault
}

func (m *machine) get(key []byte) ([]byte, millis, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if m.fault != nil {
		return nil, 0, m.fault
	}
	return m.state.get(key)
}

// view returns the state as it is now. The caller closes it.
func (m *machine) view() (view, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if m.fault != nil {
		return view{}, m.fault
	}
	return view{m.state.db.NewSnapshot(), m.state.progress}, nil
}

func (m *machine) close() error {
	m.syncMu.Lock()
	defer m.syncMu.Unlock()
	m.mu.Lock()
	defer m.mu.Unlock()
	m.fault = m.life.stop(nil)
	// A replacement that failed has closed it already.
	if err := m.state.db.Close(); !errors.Is(err, db.ErrClosed) {
		return err
	}
	return nil
}
