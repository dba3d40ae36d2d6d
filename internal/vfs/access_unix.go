//go:build unix

package vfs

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// The permission bits of a file's group, and of all others.
const groupBits, otherBits fs.FileMode = 0o070, 0o007

type owner struct{ user, group int }

// ownerToInherit returns the owner to give to files made in a directory, or nil to leave
// them the process's. Files that root owned could lock the directory's own user out.
func ownerToInherit(dir *unix.Stat_t) *owner {
	if os.Geteuid() != 0 || dir.Uid == 0 && int(dir.Gid) == os.Getegid() {
		return nil
	}
	return &owner{user: int(dir.Uid), group: int(dir.Gid)}
}

// ifAllowed ignores a refusal to change an owner or permissions: some file
// systems have neither, and only root or the owner may change them.
func ifAllowed(err error) error {
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, errors.ErrUnsupported) || errors.Is(err, unix.EINVAL) {
		return nil
	}
	return err
}

// adopt gives a file that was just made the held directory's owner.
func (o osFS) adopt(name string, f *os.File) error {
	if _, held := o.dir.inside(name); !held || o.dir.owner == nil {
		return nil
	}
	return ifAllowed(f.Chown(o.dir.owner.user, o.dir.owner.group))
}

// ownsLike reports whether a file has the owner that new files in the held directory get.
func (o osFS) ownsLike(info fs.FileInfo) bool {
	st, ok := info.Sys().(*unix.Stat_t)
	return o.dir == nil || o.dir.owner == nil || ok && *o.dir.owner == owner{user: int(st.Uid), group: int(st.Gid)}
}

func (o osFS) audienceOf(dir, name string) (Audience, error) {
	folder, err := o.stat(dir)
	if err != nil {
		return Audience{}, err
	}
	file, err := o.stat(filepath.Join(dir, name))
	if errors.Is(err, fs.ErrNotExist) { // then the directory alone decides
		file.sys.Mode = fileMode
	} else if err != nil {
		return Audience{}, err
	}
	// To read the file, one must be allowed to search the directory too.
	const search, read fs.FileMode = 0o111, 0o444
	mayRead := func(class fs.FileMode) bool { return folder.Mode()&class&search != 0 && file.Mode()&class&read != 0 }
	switch {
	case mayRead(otherBits):
		return Audience{}, nil
	case !mayRead(groupBits):
		return Audience{denied: groupBits | otherBits}, nil
	}
	return Audience{denied: otherBits | groupBits&^folder.Mode(), group: folder.sys.Gid}, nil
}

func (o osFS) restrict(a Audience, isNew bool) error {
	d := o.dir
	info, err := o.stat(d.path)
	if err != nil {
		return err
	}
	if info.sys.Gid != a.group && a.denied != 0 {
		a.denied |= groupBits
	}
	if !isNew && info.Mode()&otherBits == 0 {
		a.denied = otherBits
	}
	d.fileMode = fileMode &^ uint32(a.denied|(groupBits|otherBits)&^info.Mode())
	if info.Mode()&a.denied == 0 {
		return nil
	}
	mode := uint32(info.sys.Mode) & 0o7777 &^ uint32(a.denied) //nolint:unconvert // the type depends on the system
	return pathError("chmod", d.path, ifAllowed(o.at(d.path, changing, func(p atPath) error { return unix.Fchmod(p.dir, mode) })))
}

// CopyAccess copies the owner and permissions of the directory from to the directory to.
// Only root can change the owner. For other users, at most the group is copied.
func CopyAccess(from, to string) (err error) {
	old, err := osFS{}.stat(from)
	if err != nil {
		return err
	}
	f, err := osFS{}.openFile(to, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	user := -1
	if os.Geteuid() == 0 {
		user = int(old.sys.Uid)
	}
	if err := ifAllowed(f.Chown(user, int(old.sys.Gid))); err != nil {
		return err
	}
	return ifAllowed(f.Chmod(old.Mode()))
}

// Fingerprint returns a string that identifies a file which is never written, even after
// its directory is renamed. It is empty if info does not come from the operating system.
func Fingerprint(info fs.FileInfo) string {
	st, ok := info.Sys().(*unix.Stat_t)
	if !ok {
		return ""
	}
	// An inode's number is soon used again, and a device's can change at a restart.
	return fmt.Sprintf("%x.%x", st.Ino, st.Ctim.Nano())
}
