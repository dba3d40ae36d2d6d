// Package stopwatch times short operations. On Windows, package time's clock moves
// in steps of half a millisecond or more, so that most would seem to take no time.
package stopwatch

import "time"

// Now is time.Now with the system's finest clock. Compare its results only with
// each other.
func Now() time.Time { return started.Add(elapsed()) }

// Since is time.Since for a result of Now.
func Since(t time.Time) time.Duration { return elapsed() - t.Sub(started) }

var started = time.Now()
