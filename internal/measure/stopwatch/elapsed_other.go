//go:build !windows

package stopwatch

import "time"

func elapsed() time.Duration { return time.Since(started) }
