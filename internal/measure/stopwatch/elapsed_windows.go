package stopwatch

import (
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/windows"
)

var (
	kernel32  = windows.NewLazySystemDLL("kernel32.dll")
	counter   = kernel32.NewProc("QueryPerformanceCounter")
	perSecond = query(kernel32.NewProc("QueryPerformanceFrequency"))
	firstTick = query(counter)
)

// query does not use proc.Call, which allocates.
func query(proc *windows.LazyProc) (n int64) {
	_, _, _ = syscall.SyscallN(proc.Addr(), uintptr(unsafe.Pointer(&n))) // neither call fails since Windows XP
	return n
}

func elapsed() time.Duration {
	ticks := query(counter) - firstTick
	// In two parts, since the ticks of some minutes times a billion would overflow.
	return time.Duration(ticks/perSecond)*time.Second + time.Duration(ticks%perSecond)*time.Second/time.Duration(perSecond)
}
