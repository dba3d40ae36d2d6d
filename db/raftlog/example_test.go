package raftlog_test

import (
	"fmt"
	"log"
	"os"

	"github.com/hashicorp/raft"

	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/db/raftlog"
)

func Example() {
	dir, err := os.MkdirTemp("", "raftlog")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()
	d, err := db.Open(dir, nil)
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = d.Close() }()

	store := raftlog.New(d) // raft takes it twice: as the log, and as the stable store

	config := raft.DefaultConfig()
	config.LocalID = "a"
	addr, transport := raft.NewInmemTransport("")
	members := raft.Configuration{Servers: []raft.Server{{ID: "a", Address: addr}}}
	if err := raft.BootstrapCluster(config, store, store, raft.NewInmemSnapshotStore(), transport, members); err != nil {
		log.Fatal(err)
	}
	fmt.Println(store.LastIndex())
	// Output: 1 <nil>
}
