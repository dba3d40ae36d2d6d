//go:build linux || darwin

package main

import (
	"testing"

	"github.com/dashkv/dashkv/internal/measure/usage"
)

func init() {
	recipeSetups["Measure reads from the disk"] = func(t *testing.T, dir string) {
		if err := usage.CanDrop(dir); err != nil {
			t.Skip(err)
		}
	}
}
