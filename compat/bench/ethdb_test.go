//go:build ignore

// compat/check builds this in a module of its own, with and without the drop-in.
package bench

import (
	"testing"

	"github.com/ethereum/go-ethereum/ethdb"
	"github.com/ethereum/go-ethereum/ethdb/dbtest"
	"github.com/ethereum/go-ethereum/ethdb/leveldb"
)

// go-ethereum runs this suite on memory storage. Here it runs on disk, with the
// least cache and handles that go-ethereum allows.
func BenchmarkOnDisk(b *testing.B) {
	dbtest.BenchDatabaseSuite(b, func() ethdb.KeyValueStore {
		d, err := leveldb.New(b.TempDir(), 0, 0, "", false)
		if err != nil {
			b.Fatal(err)
		}
		return d
	})
}
