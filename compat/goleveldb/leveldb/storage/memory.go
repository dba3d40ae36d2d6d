package storage

import (
	"errors"
	"fmt"

	"github.com/dashkv/dashkv/db"
	"github.com/syndtr/goleveldb/leveldb/internal/backing"
)

// NewMemStorage returns a Storage that touches no disk. A database in it can be
// closed and opened again. Its single files cannot be reached: those methods
// fail with errors.ErrUnsupported.
func NewMemStorage() Storage { return &memory{files: db.NewMemory()} }

type memory struct {
	exclusive
	files *db.Memory
}

var errNoFiles = fmt.Errorf("leveldb/storage: dashkv does not show the files of a memory storage: %w", errors.ErrUnsupported)

func (m *memory) Lend(bool) (backing.Place, func() error, error) {
	return backing.Place{Dir: "db", Memory: m.files}, func() error { return nil }, nil
}

func (*memory) Log(string)                        {}
func (*memory) SetMeta(FileDesc) error            { return errNoFiles }
func (*memory) GetMeta() (FileDesc, error)        { return FileDesc{}, errNoFiles }
func (*memory) List(FileType) ([]FileDesc, error) { return nil, errNoFiles }
func (*memory) Open(FileDesc) (Reader, error)     { return nil, errNoFiles }
func (*memory) Create(FileDesc) (Writer, error)   { return nil, errNoFiles }
func (*memory) Remove(FileDesc) error             { return errNoFiles }
func (*memory) Rename(_, _ FileDesc) error        { return errNoFiles }
func (*memory) Close() error                      { return nil }
