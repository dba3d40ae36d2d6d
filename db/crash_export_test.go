package db

import "github.com/dashkv/dashkv/internal/vfs"

// These are for the crash tests of packages that import this one.
var (
	CrashSeed   = testSeed
	CrashSoaked = soaked
)

// CrashOpen opens a database with small memtables on fsys.
func CrashOpen(fsys vfs.FS) (*DB, error) {
	return Open("db", &Options{fs: fsys, WriteBufferSize: 4 << 10, manifestSize: 1})
}
