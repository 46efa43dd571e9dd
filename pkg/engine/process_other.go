//go:build !linux

package engine

import (
	"os"
	"syscall"
)

// childAttributes keep Ctrl-C away from the engine, which the server still needs while it shuts down.
func childAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true}
}

func selfExecutable() (string, error) {
	return os.Executable()
}
