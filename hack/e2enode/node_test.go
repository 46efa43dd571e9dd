//go:build node

// Package e2enode installs the chart on a real kubelet as the docs say, and applies faults under load.
// "make e2e-node" starts the node and runs it.
package e2enode

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"
)

// node runs shell commands on the node, in a folder that has config/ and artifacts/.
type node struct{ *testing.T }

func command(script string) *exec.Cmd {
	return exec.Command(filepath.Join("..", "node.sh"), "run", "bash", "-euo", "pipefail", "-c", "cd /root\n"+script)
}

// try returns standard output. The error includes both outputs.
func (node) try(script string) (string, error) {
	var stderr bytes.Buffer
	c := command(script)
	c.Stderr = &stderr
	stdout, err := c.Output()
	if err != nil {
		err = fmt.Errorf("%s: %w\n%.3000s%.3000s", script, err, stdout, &stderr)
	}
	return strings.TrimSpace(string(stdout)), err
}

func (n node) must(err error) {
	n.Helper()
	if err != nil {
		n.Fatal(err)
	}
}

func (n node) run(script string) string {
	n.Helper()
	out, err := n.try(script)
	n.must(err)
	return out
}

// want fails unless the script prints each text, whatever its exit status.
func (n node) want(script string, texts ...string) {
	n.Helper()
	out := n.run("{ " + script + "; } 2>&1 || true")
	for _, text := range texts {
		if !strings.Contains(out, text) {
			n.Errorf("%s does not print %q:\n%.3000s", script, text, out)
		}
	}
}

func (n node) eventually(what string, check func() error) {
	n.Helper()
	for deadline := time.Now().Add(5 * time.Minute); ; time.Sleep(3 * time.Second) {
		if err := check(); err == nil {
			return
		} else if time.Now().After(deadline) {
			n.Fatalf("waiting for %s: %v", what, err)
		}
	}
}

// await repeats a script until it succeeds.
func (n node) await(script string) {
	n.Helper()
	n.eventually("a command to succeed", func() error {
		_, err := n.try(script)
		return err
	})
}

func (n node) write(path, content string) {
	n.Helper()
	c := command("cat >" + path)
	c.Stdin = strings.NewReader(content)
	n.must(c.Run())
}

func (n node) read(path ...string) string {
	n.Helper()
	data, err := os.ReadFile(filepath.Join(path...))
	n.must(err)
	return string(data)
}

// blocks returns the code blocks between a heading of a page of the docs and the next heading.
func (n node) blocks(page, heading string) (blocks []string) {
	n.Helper()
	_, text, _ := strings.Cut(n.read("..", "..", "docs", page), heading+"\n")
	text, _, _ = strings.Cut(text, "\n##")
	for _, match := range regexp.MustCompile("(?ms)^( *)```\\w+\n(.*?)^ *```").FindAllStringSubmatch(text, -1) {
		blocks = append(blocks, regexp.MustCompile("(?m)^"+match[1]).ReplaceAllString(match[2], ""))
	}
	if len(blocks) == 0 {
		n.Fatalf("%s has no code under %q", page, heading)
	}
	return blocks
}

// line returns the line of a block that starts with a text.
func (n node) line(block, start string) string {
	n.Helper()
	for line := range strings.Lines(block) {
		if strings.HasPrefix(line, start) {
			return strings.TrimSpace(line)
		}
	}
	n.Fatalf("no line starts with %q in:\n%s", start, block)
	return ""
}

// task is a script that prints the ID and the PID of the running container of a name.
func task(container string) string {
	return fmt.Sprintf(`ctr -n k8s.io tasks ls | grep -F -f <(ctr -n k8s.io containers ls -q 'labels."io.kubernetes.container.name"==%s') | grep RUNNING`, container)
}

func (n node) container(name string) (id, pid string) {
	n.Helper()
	n.await(task(name))
	fields := strings.Fields(n.run(task(name)))
	return fields[0], fields[1]
}

func (n node) kill(name string) {
	n.Helper()
	id, _ := n.container(name)
	n.run("ctr -n k8s.io tasks kill --signal SIGKILL " + id)
}

// restarting waits until what f does has replaced a container.
func (n node) restarting(name string, f func()) {
	n.Helper()
	id, _ := n.container(name)
	f()
	n.await(task(name) + " | grep -v " + id)
}
