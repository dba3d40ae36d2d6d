//go:build !linux

package usage

import "errors"

var errNoDrop = errors.New("only on Linux can a program drop its files from the page cache")

// CanDrop says why DropFiles has no effect here.
func CanDrop(string) error { return errNoDrop }

// SyncFiles fails, as CanDrop does.
func SyncFiles(string) error { return errNoDrop }

// DropFiles fails, as CanDrop does.
func DropFiles(string) error { return errNoDrop }

// DiskReads is always zero here.
func DiskReads() int64 { return 0 }
