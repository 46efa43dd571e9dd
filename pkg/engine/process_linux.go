package engine

import "syscall"

// childAttributes keep Ctrl-C away from the engine, which the server still needs while it shuts down,
// and end the engine with its parent even if it is too stuck to notice.
func childAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}

// selfExecutable still works after the file on disk was replaced or removed.
func selfExecutable() (string, error) {
	return "/proc/self/exe", nil
}
