package importer

import (
	"fmt"
	"os"
	"regexp"

	"golang.org/x/sys/unix"
)

// unwrittenMapping finds a file's read-only mapping in Linux's smaps, unless the process has changed a page of it.
var unwrittenMapping = regexp.MustCompile(`(?m)^(\w+-\w+) r-.p .* /.*\n(?:[A-Z]\w+: .*\n)*?Anonymous: +0 kB$`)

// releaseProgramPages lets go of the pages of the program. Starting it touches some 50 MB of the server's code, which a
// follower never needs again. Those that it does need come back from the file.
func releaseProgramPages() {
	mappings, _ := os.ReadFile("/proc/self/smaps")
	for _, match := range unwrittenMapping.FindAllSubmatch(mappings, -1) {
		var start, end uintptr
		if _, err := fmt.Sscanf(string(match[1]), "%x-%x", &start, &end); err == nil {
			_, _, _ = unix.Syscall(unix.SYS_MADVISE, start, end-start, unix.MADV_DONTNEED)
		}
	}
}
