//go:build linux

package main

import (
	"context"
	"fmt"
)

// An engine is a contestant. Each gets the setting's write buffer and block
// cache, 10-bit filters and Snappy, and otherwise keeps its own defaults.
type engine struct {
	name  string // on the command line
	title string // in the table
	// launch runs a job in a process of its own.
	launch func(context.Context, *job) (result, error)
	// These two run inside a Go worker.
	open     func(*job) (store, error)
	populate func(step) (outcome, error)
}

const (
	dashkvName = "dashkv"
	bloomBits  = 10
)

var engines = []engine{
	{name: dashkvName, title: "dashkv", launch: launchDashkv, open: openDashkv},
	{name: "leveldb", title: "LevelDB", launch: launchCpp("-lleveldb")},
	{name: "rocksdb", title: "RocksDB", launch: launchCpp("-DROCKSDB", "-lrocksdb")},
	{name: "pebble", title: "Pebble", launch: launchGo, open: openPebble},
	{name: "goleveldb", title: "goleveldb", launch: launchGo, open: openGoleveldb},
	{name: "badger", title: "Badger", launch: launchGo, open: openBadger},
	{name: "lmdb", title: "LMDB", launch: launchCpp("-DLMDB", "-llmdb")},
	{name: "bbolt", title: "bbolt", launch: launchGo, open: openBbolt},
	{name: "redis", title: "Redis", launch: launchRedis},
	{name: "gomap", title: "Go map", launch: launchGo, populate: populateMap},
}

// launch runs a job in a process of its own.
func launch(ctx context.Context, j *job) (result, error) {
	e, err := findEngine(j.Engine)
	if err != nil {
		return result{}, err
	}
	return e.launch(ctx, j)
}

func findEngine(name string) (engine, error) {
	for _, e := range engines {
		if e.name == name {
			return e, nil
		}
	}
	return engine{}, fmt.Errorf("unknown engine %q", name)
}
