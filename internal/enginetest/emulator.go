package enginetest

import (
	"context"
	"os"
	"os/exec"
	"strings"
	"testing"
)

// Emulator is a program in which scripts/emulate runs the tests for another system.
type Emulator string

// The emulators.
const (
	Wine Emulator = "wine"
	QEMU Emulator = "qemu" // for any processor
)

// Runs reports whether the tests are running in e.
func (e Emulator) Runs() bool { return strings.HasPrefix(emulatorProgram(), string(e)) }

func emulatorProgram() string { return os.Getenv("DASHKV_EMULATOR") }

// Skip skips a test that cannot work in e because of a limit of e itself.
func (e Emulator) Skip(t testing.TB, reason string) {
	t.Helper()
	if e.Runs() {
		t.Skipf("not under %s: %s", e, reason)
	}
}

// Self returns a command that runs the test binary again.
func Self(ctx context.Context, t testing.TB, args ...string) *exec.Cmd {
	t.Helper()
	self, err := os.Executable()
	Must(t, err)
	if QEMU.Runs() { // the kernel does not know the binary's format
		return exec.CommandContext(ctx, emulatorProgram(), append([]string{self}, args...)...)
	}
	return exec.CommandContext(ctx, self, args...)
}
