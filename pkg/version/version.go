// Package version tells which release a program is.
package version

import "runtime/debug"

// release is set by the linker in the Makefile's builds.
var release string

// String returns the release or, after a plain go build or go install, what Go knows of the source.
func String() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}
