package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

// followLog has the agent catch up with a log of a busy hour, and measures its memory meanwhile.
func (b *bench) followLog(ctx context.Context) error {
	p := period{start: b.week.start, length: time.Hour, events: min(b.week.events, 200_000)}
	return b.withEmptyPair(ctx, func(ours *ours, _ *peer) error {
		log := ours.dir + "-audit.log"
		if err := os.WriteFile(log, b.world.appendEvents(nil, p, 0, p.events), 0o600); err != nil {
			return err
		}
		agent := exec.CommandContext(ctx, b.ourProgram, "import", "--follow", "--kubeconfig", filepath.Join(ours.dir, "kubeconfig"), "--state-dir", ours.dir+"-state", log)
		if err := agent.Start(); err != nil {
			return err
		}
		var most, peak float64
		var err error
		for tries, caughtUp := 0, false; !caughtUp && err == nil; tries++ {
			time.Sleep(time.Second)
			var now float64
			now, peak, err = residentMB(agent.Process.Pid)
			lacking := expectCount(ctx, ours, p)
			if most, caughtUp = max(most, now), lacking == nil; tries > 300 {
				err = lacking
			}
		}
		if err = errors.Join(err, agent.Process.Signal(syscall.SIGTERM), agent.Wait()); err == nil {
			printRow("Memory of import --follow while it catches up, MB", fmt.Sprintf("%.0f (peak with its start: %.0f)", most, peak), "", "", atMost(64)(most))
		}
		return err
	})
}

// residentMB returns what a process has resident now, and the most that it has had.
func residentMB(pid int) (now, peak float64, _ error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if err != nil {
		return 0, 0, err
	}
	_, lines, _ := strings.Cut(string(status), "VmHWM:")
	_, err = fmt.Sscanf(lines, "%f kB\nVmRSS: %f", &peak, &now)
	return now * 1024 / 1e6, peak * 1024 / 1e6, err
}

// runMeasured runs a program, and returns its peak memory in MB. The kernel's own figure at its end would include ours.
func runMeasured(command *exec.Cmd) (most float64, _ error) {
	if err := command.Start(); err != nil {
		return 0, err
	}
	ended := make(chan error)
	go func() { ended <- command.Wait() }()
	for {
		select {
		case err := <-ended:
			return most, err
		case <-time.After(50 * time.Millisecond):
			_, peak, _ := residentMB(command.Process.Pid) // It may just have ended.
			most = max(most, peak)
		}
	}
}
