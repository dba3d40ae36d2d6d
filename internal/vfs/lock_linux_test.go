package vfs

import (
	"testing"

	"golang.org/x/sys/unix"
)

// lockServer keeps the two kinds of lock on one file, for us and for a rival.
type lockServer struct {
	oneKind     bool // as on an SMB mount
	ours, rival [2]bool
}

func (s *lockServer) setter(kind int) func(bool) error {
	return func(hold bool) error {
		if hold && (s.rival[kind] || s.oneKind && (s.rival[1-kind] || s.ours[1-kind])) {
			return unix.EACCES
		}
		s.ours[kind] = hold
		return nil
	}
}

func TestLockWhereBothKindsSeeEachOther(t *testing.T) {
	for _, oneKind := range []bool{false, true} {
		for _, rival := range [][2]bool{{}, {true, false}, {false, true}} {
			s := &lockServer{oneKind: oneKind, rival: rival}
			err := takeBoth(s.setter(0), s.setter(1))
			excludesAll := s.ours[0] && s.ours[1] || oneKind && s.ours != [2]bool{}
			if free := rival == [2]bool{}; free && (err != nil || !excludesAll) || !free && !isConflict(err) {
				t.Errorf("%+v: %v", *s, err)
			}
		}
	}
}
