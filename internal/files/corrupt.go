package files

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
)

// ErrCorrupt matches every Corruption.
var ErrCorrupt = errors.New("database is damaged")

// Corruption is damage at a known place.
type Corruption struct {
	File    string
	Offset  int64
	Problem string
}

// PutBack is the advice that ends the Problem of a file that is missing.
const PutBack = "put the file back first"

// Corrupt returns a *Corruption.
func Corrupt(file string, offset int64, problem string) error {
	return &Corruption{File: file, Offset: offset, Problem: problem}
}

func (c *Corruption) Error() string {
	remedy := "restore a backup or run `dashkv repair`"
	if strings.HasSuffix(c.Problem, PutBack) {
		remedy = "only if it is lost, " + remedy
	}
	return fmt.Sprintf("%s is damaged at offset %d: %s; %s", c.File, c.Offset, c.Problem, remedy)
}

func (*Corruption) Unwrap() error { return ErrCorrupt }

// DamagedTable returns the number of the table that err reports as damaged, if any.
func DamagedTable(err error) (Num, bool) {
	c, ok := errors.AsType[*Corruption](err)
	if !ok {
		return 0, false
	}
	typ, num, ok := Parse(filepath.Base(c.File))
	return num, ok && (typ == Table || typ == OldTable)
}
