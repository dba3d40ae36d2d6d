package main

import (
	"cmp"
	"runtime/debug"
)

// A build without Go's version control stamps can set these:
// -ldflags "-X main.version=v1.2.3 -X main.commit=$(git rev-parse HEAD)".
var version, commit string

func buildInfo() *debug.BuildInfo {
	info, _ := debug.ReadBuildInfo()
	return cmp.Or(info, new(debug.BuildInfo))
}

func buildVersion() string { return cmp.Or(version, buildInfo().Main.Version, "(devel)") }

// fullVersion adds the commit, if the build knows it.
func fullVersion() string {
	const digits = 12
	stamps := map[string]string{}
	for _, s := range buildInfo().Settings {
		stamps[s.Key] = s.Value
	}
	id := cmp.Or(commit, stamps["vcs.revision"])
	if id == "" {
		return buildVersion()
	}
	id = id[:min(len(id), digits)]
	if stamps["vcs.modified"] == "true" {
		id += ", modified"
	}
	return buildVersion() + " (commit " + id + ")"
}
