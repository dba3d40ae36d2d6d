package main

import (
	"cmp"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"time"
)

const lifetimeForms = "seconds, a span such as 500ms, 30s, 1h30m or 1d12h, a date such as 2030-01-02 (its start, in UTC), or a time such as 2030-01-02T15:04:05Z"

// A lifetime is a span or a fixed end. The zero lifetime is for ever.
type lifetime struct {
	span time.Duration
	end  time.Time
}

// deadline starts a span now. Call it once the database is open, as opening may take long.
func (l lifetime) deadline() time.Time {
	if l.span > 0 {
		return time.Now().Add(l.span)
	}
	return l.end
}

func parseLifetime(s string) (lifetime, error) {
	for _, layout := range []string{time.RFC3339, time.DateOnly} {
		end, err := time.Parse(layout, s)
		if err != nil {
			continue
		}
		if !end.After(time.Now()) {
			return lifetime{}, fmt.Errorf("%s has passed; give a later time, or delete the key", s)
		}
		return lifetime{end: end}, nil
	}
	span, ok := parseSpan(s)
	switch {
	case !ok:
		return lifetime{}, fmt.Errorf("cannot read %q; write %s", s, lifetimeForms)
	case span <= 0:
		return lifetime{}, fmt.Errorf("%s is not a positive span; give a longer one, or delete the key", s)
	}
	return lifetime{span: span}, nil
}

// daysThenRest splits off the days, which time.ParseDuration does not know.
var daysThenRest = regexp.MustCompile(`^(-?)([0-9.]+)d([0-9.].*)?$`)

func parseSpan(s string) (span time.Duration, ok bool) {
	if _, err := strconv.ParseFloat(s, 64); err == nil {
		s += "s"
	}
	parts := daysThenRest.FindStringSubmatch(s)
	if parts == nil {
		span, err := time.ParseDuration(s)
		return span, err == nil
	}
	// Read the days as hours, and multiply by 24 below.
	daysAsHours, daysErr := time.ParseDuration(parts[2] + "h")
	rest, err := time.ParseDuration(cmp.Or(parts[3], "0"))
	if daysErr != nil || err != nil || daysAsHours > (math.MaxInt64-rest)/24 {
		return 0, false
	}
	span = 24*daysAsHours + rest
	if parts[1] == "-" {
		span = -span
	}
	return span, true
}
