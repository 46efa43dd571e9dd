package engine

import (
	"fmt"
	"io"
	"os"
	"runtime"

	"github.com/creack/pty"
	"github.com/ebitengine/purego"
	"golang.org/x/sys/unix"
)

// childArgument marks the process that this package starts to hold the engine.
const childArgument = "embedded-clickhouse"

// RunIfChild turns this process into the engine if Start created it, and then never returns.
// A program that calls Start must call it first in main or TestMain.
func RunIfChild() {
	if len(os.Args) < 3 || os.Args[1] != childArgument {
		return
	}
	err := takeStandardInput()
	if err == nil {
		err = runLibrary(os.Args[2], os.Args[3:])
	}
	fmt.Fprintln(os.Stderr, err)
	os.Exit(1)
}

// takeStandardInput exits when the pipe on standard input closes, which happens however the parent
// ends, and puts a terminal in its place. Unless clickhouse-local believes that it is interactive, it
// aborts on any error of a connection, such as a reset or a wrong password (ClickHouse issue 115666).
func takeStandardInput() error {
	pipe, err := unix.Dup(unix.Stdin)
	if err != nil {
		return err
	}
	controller, terminal, err := pty.Open()
	if err != nil {
		return fmt.Errorf("opening a pseudo-terminal: %w", err)
	}
	go func() {
		_, _ = io.Copy(io.Discard, os.NewFile(uintptr(pipe), "parent"))
		runtime.KeepAlive(controller)
		os.Exit(1)
	}()
	return unix.Dup2(int(terminal.Fd()), unix.Stdin)
}

// runLibrary runs clickhouse-local, and returns why it ended.
func runLibrary(library string, args []string) error {
	handle, err := purego.Dlopen(library, purego.RTLD_NOW|purego.RTLD_LOCAL)
	if err != nil {
		return fmt.Errorf("loading %s: %w", library, err)
	}
	var (
		run     func(argc int32, argv **byte) uintptr
		failure func(result uintptr) string
	)
	for name, function := range map[string]any{"chdb_query_cmdline": &run, "chdb_result_error": &failure} {
		symbol, err := purego.Dlsym(handle, name)
		if err != nil {
			return fmt.Errorf("%s is not a recent chDB: %w", library, err)
		}
		purego.RegisterFunc(function, symbol)
	}
	var argv []*byte
	for _, arg := range append([]string{"clickhouse"}, args...) {
		argv = append(argv, &append([]byte(arg), 0)[0])
	}
	argv = append(argv, nil)
	result := run(int32(len(argv)-1), &argv[0])
	runtime.KeepAlive(argv)
	return fmt.Errorf("ClickHouse ended: %s", failure(result))
}
