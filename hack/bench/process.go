package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// service is a server under test. It is measured through /proc, so the benchmark needs Linux.
type service struct {
	command *exec.Cmd
	dir     string
	url     string
	client  *http.Client
}

func (s *service) start(program string, args ...string) error {
	log, err := os.Create(s.dir + ".log")
	if err != nil {
		return err
	}
	defer log.Close()
	s.command = exec.Command(program, args...)
	s.command.Stdout, s.command.Stderr = log, log
	return s.command.Start()
}

func (s *service) stop() {
	_ = s.command.Process.Signal(syscall.SIGTERM)
	_ = s.command.Wait()
}

// errBusy is a 429.
var errBusy = errors.New("the server asked to try again")

// call returns the body of a 200. A request with a body is a POST.
func (s *service) call(ctx context.Context, path string, body []byte) ([]byte, error) {
	var content io.Reader
	if body != nil {
		content = bytes.NewReader(body)
	}
	var answer bytes.Buffer
	err := s.stream(ctx, path, content, &answer)
	return answer.Bytes(), err
}

// stream is call for bodies that are too large to hold.
func (s *service) stream(ctx context.Context, path string, body io.Reader, answer io.Writer) error {
	method := http.MethodGet
	if body != nil {
		method = http.MethodPost
	}
	request, err := http.NewRequestWithContext(ctx, method, s.url+path, body)
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/json")
	response, err := s.client.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode == http.StatusOK {
		_, err = io.Copy(answer, response.Body)
		return err
	}
	message, _ := io.ReadAll(response.Body)
	if response.StatusCode == http.StatusTooManyRequests {
		return errBusy
	}
	return fmt.Errorf("%s: %s: %.300s", path, response.Status, message)
}

// retry calls f until it succeeds, for a bounded time.
func retry(ctx context.Context, f func() error) error {
	for deadline := time.Now().Add(20 * time.Minute); ; time.Sleep(50 * time.Millisecond) {
		if err := f(); err == nil || time.Now().After(deadline) || ctx.Err() != nil {
			return err
		}
	}
}

// pids returns the server's process, and then its children.
func (s *service) pids() []string {
	pids := []string{strconv.Itoa(s.command.Process.Pid)}
	stats, _ := filepath.Glob("/proc/[0-9]*")
	for _, dir := range stats {
		if fields := statFields(filepath.Base(dir)); len(fields) > 1 && fields[1] == pids[0] {
			pids = append(pids, filepath.Base(dir))
		}
	}
	return pids
}

// statFields returns the fields of /proc/PID/stat from the state on.
func statFields(pid string) []string {
	stat, _ := os.ReadFile("/proc/" + pid + "/stat")
	return strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
}

func (s *service) cpuTime() (total time.Duration) {
	const tick = 10 * time.Millisecond
	for _, pid := range s.pids() {
		for _, field := range statFields(pid)[11:13] {
			ticks, _ := strconv.Atoi(field)
			total += time.Duration(ticks) * tick
		}
	}
	return total
}

// writtenBytes is what the processes have given the kernel to write to a disk, in whole pages.
func (s *service) writtenBytes() (total int64) {
	for _, pid := range s.pids() {
		counters, _ := os.ReadFile("/proc/" + pid + "/io")
		_, rest, _ := strings.Cut(string(counters), "\nwrite_bytes:")
		var written int64
		_, _ = fmt.Sscan(rest, &written)
		total += written
	}
	return total
}

// peakMemory runs f, and returns the most that each of the processes had resident meanwhile, in MB.
func (s *service) peakMemory(f func() error) ([]float64, error) {
	pids := s.pids()
	for _, pid := range pids {
		const resetPeak = "5"
		if err := os.WriteFile("/proc/"+pid+"/clear_refs", []byte(resetPeak), 0); err != nil {
			return nil, err
		}
	}
	if err := f(); err != nil {
		return nil, err
	}
	peaks := make([]float64, len(pids))
	for i, pid := range pids {
		status, err := os.ReadFile("/proc/" + pid + "/status")
		if err != nil {
			return nil, err
		}
		_, peak, _ := strings.Cut(string(status), "VmHWM:")
		if _, err := fmt.Sscan(peak, &peaks[i]); err != nil {
			return nil, err
		}
		peaks[i] *= 1024 / 1e6
	}
	return peaks, nil
}

// diskBytes adds up every file of the data folder, but for our reserve, which has a fixed size. A part that was
// indexed shares its files with the one before, until that is removed.
func (s *service) diskBytes() (total int64) {
	sizes := map[uint64]int64{}
	_ = filepath.WalkDir(s.dir, func(_ string, entry fs.DirEntry, err error) error {
		// Merges remove files meanwhile.
		if err == nil && entry.Type().IsRegular() && entry.Name() != "reserve" {
			if info, err := entry.Info(); err == nil {
				sizes[info.Sys().(*syscall.Stat_t).Ino] = info.Size()
			}
		}
		return nil
	})
	for _, size := range sizes {
		total += size
	}
	return total
}

// awaitQuiet waits until the server has been idle, and its folder of one size, for a while.
func (s *service) awaitQuiet(ctx context.Context, while time.Duration) error {
	return retry(ctx, func() error {
		size, cpu := s.diskBytes(), s.cpuTime()
		for start := time.Now(); time.Since(start) < while; {
			time.Sleep(time.Second)
			if s.diskBytes() != size || s.cpuTime()-cpu > time.Since(start)/5 {
				return errors.New("the merges do not end")
			}
		}
		return nil
	})
}
