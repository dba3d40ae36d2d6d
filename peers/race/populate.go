//go:build linux

package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"
)

// launchDashkv runs a job on the library, but populate through the command,
// which alone can fill a memtable without a database around it.
func launchDashkv(ctx context.Context, j *job) (r result, err error) {
	s := j.Steps[0]
	if s.Op != opPopulate {
		return launchGo(ctx, j)
	}
	program := filepath.Join(j.Dir, "dashkv")
	if err := buildCommand(ctx, program); err != nil {
		return r, err
	}
	defer func() { err = errors.Join(err, os.Remove(program)) }()
	cmd := exec.CommandContext(ctx, program, "bench", "--json", "--benchmarks=populate",
		fmt.Sprint("--num=", s.Count*int64(s.Threads)), fmt.Sprint("--threads=", s.Threads))
	var report bytes.Buffer
	cmd.Stdout = &report
	r, err = supervise(cmd, func() error { return nil })
	if err != nil {
		return r, err
	}
	o, err := parsePopulate(report.Bytes())
	o.CPU = r.cpu
	r.outcomes = []outcome{o}
	return r, err
}

// buildCommand builds the command of the checkout that the race runs in.
func buildCommand(ctx context.Context, program string) error {
	root, err := exec.CommandContext(ctx, "go", "list", "-m", "-f", "{{.Dir}}", "github.com/dashkv/dashkv").Output()
	if err != nil {
		return fmt.Errorf("populate builds the dashkv command, so run the race inside the checkout: %w", err)
	}
	build := exec.CommandContext(ctx, "go", "build", "-o", program, "./cmd/dashkv")
	build.Dir = string(bytes.TrimSpace(root))
	build.Stderr = os.Stderr
	return build.Run()
}

// parsePopulate reads the output of "dashkv bench --json".
func parsePopulate(text []byte) (o outcome, err error) {
	var report struct {
		Results []struct {
			Ops     int64
			Seconds float64
			Notes   []struct {
				Name  string
				Value float64
			}
		}
	}
	if err := json.Unmarshal(text, &report); err != nil {
		return o, err
	}
	if len(report.Results) != 1 {
		return o, fmt.Errorf("dashkv bench gave %d results for populate", len(report.Results))
	}
	r := report.Results[0]
	o.Ops = r.Ops
	o.Wall = time.Duration(r.Seconds * float64(time.Second))
	for _, note := range r.Notes {
		switch note.Name {
		case "entries":
			o.Found = int64(note.Value)
		case "longest pause":
			o.Worst = time.Duration(note.Value * float64(time.Millisecond))
		case "table":
			o.TableBytes = note.Value
		}
	}
	return o, nil
}
