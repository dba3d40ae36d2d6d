package main

import (
	"errors"
	"io"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"
)

// idleFSM has no state, so that a cluster's time goes to raft and its log.
type idleFSM struct{}

var errNoState = errors.New("the race takes no snapshots")

func (idleFSM) Apply(*raft.Log) any                 { return nil }
func (idleFSM) Snapshot() (raft.FSMSnapshot, error) { return nil, errNoState }
func (idleFSM) Restore(io.ReadCloser) error         { return errNoState }

// cluster commits entries on three nodes in this process, over TCP on loopback.
func cluster(name string, clients int, length time.Duration) workload {
	return workload{name: name, run: func(newStore func() (store, error)) (_ float64, err error) {
		var members raft.Configuration
		var transports []*raft.NetworkTransport
		var nodes []*raft.Raft
		defer func() {
			for _, n := range nodes {
				err = errors.Join(err, n.Shutdown().Error())
			}
			for _, t := range transports {
				err = errors.Join(err, t.Close())
			}
		}()
		for i := range 3 {
			t, err := raft.NewTCPTransport("127.0.0.1:0", nil, 3, 10*time.Second, io.Discard)
			if err != nil {
				return 0, err
			}
			transports = append(transports, t)
			members.Servers = append(members.Servers, raft.Server{ID: raft.ServerID(strconv.Itoa(i)), Address: t.LocalAddr()})
		}
		for i, t := range transports {
			s, err := newStore()
			if err != nil {
				return 0, err
			}
			n, err := startNode(members.Servers[i].ID, members, s, t)
			if err != nil {
				return 0, err
			}
			nodes = append(nodes, n)
		}
		if err := elect(nodes[0]); err != nil {
			return 0, err
		}
		return commit(nodes[0], clients, length)
	}}
}

func startNode(id raft.ServerID, members raft.Configuration, s store, t raft.Transport) (*raft.Raft, error) {
	config := raft.DefaultConfig()
	config.LocalID = id
	config.LogOutput = io.Discard
	config.BatchApplyCh = true
	// No election may disturb the race.
	config.HeartbeatTimeout = time.Minute
	config.ElectionTimeout = time.Minute
	config.LeaderLeaseTimeout = 2 * time.Second
	snapshots := raft.NewDiscardSnapshotStore()
	if err := raft.BootstrapCluster(config, s, s, snapshots, t, members); err != nil {
		return nil, err
	}
	return raft.NewRaft(config, idleFSM{}, s, s, snapshots, t)
}

// elect makes n the leader, by cutting its timeout short.
func elect(n *raft.Raft) error {
	config := n.ReloadableConfig()
	config.HeartbeatTimeout = 2 * time.Second
	config.ElectionTimeout = 2 * time.Second
	if err := n.ReloadConfig(config); err != nil {
		return err
	}
	select {
	case <-n.LeaderCh():
		return n.Barrier(0).Error()
	case <-time.After(30 * time.Second):
		return errors.New("no leader was elected")
	}
}

// commit applies entries from several clients for a length of time. It returns the
// elapsed microseconds for each entry.
func commit(leader *raft.Raft, clients int, length time.Duration) (float64, error) {
	var committed atomic.Int64
	var wg sync.WaitGroup
	errs := make([]error, clients)
	start := time.Now()
	for c := range clients {
		wg.Go(func() {
			for {
				errs[c] = leader.Apply(payload(), 0).Error()
				committed.Add(1)
				if errs[c] != nil || time.Since(start) >= length {
					return
				}
			}
		})
	}
	wg.Wait()
	return micros(time.Since(start)) / float64(committed.Load()), errors.Join(errs...)
}
