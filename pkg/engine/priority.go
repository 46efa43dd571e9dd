package engine

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"time"

	"golang.org/x/sys/unix"
)

// mergeThreads is half the cores.
func mergeThreads() int {
	return max(1, runtime.GOMAXPROCS(0)/2)
}

// yieldMerges gives the engine's merge threads a low priority, as they appear. Under load they then wait
// for inserts and queries, and afterwards take more parts at once. With the lowest, a long spell of queries would
// let parts pile up, and get slower by it. ClickHouse's own setting for this needs CAP_SYS_NICE, which lowering a priority does not.
func (p *process) yieldMerges() {
	const nice = 10
	for lowered := 0; runtime.GOOS == "linux" && lowered < mergeThreads(); {
		select {
		case <-p.exited:
			return
		case <-time.After(2 * time.Second):
		}
		lowered = 0
		names, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/comm", p.command.Process.Pid))
		for _, path := range names {
			name, _ := os.ReadFile(path)
			thread, err := strconv.Atoi(filepath.Base(filepath.Dir(path)))
			if string(name) == "MergeMutate\n" && err == nil {
				_ = unix.Setpriority(unix.PRIO_PROCESS, thread, nice) // If a sandbox refuses, merges only compete as equals.
				lowered++
			}
		}
	}
}
