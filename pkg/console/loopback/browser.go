package loopback

import (
	"context"
	"errors"
	"html"
	"os"
	"os/exec"
	"runtime"
	"time"
)

// browserStart is how long a browser has to read the file that sends it to the link.
const browserStart = time.Minute

// OpenBrowser shows a link in the user's browser. The link goes through a private file, because other users can
// read a command line. It returns when the file is removed: after a minute, or when the context ends.
func OpenBrowser(ctx context.Context, link string) error {
	opener := browserCommand()
	if opener == nil {
		return errors.New("there is no display")
	}
	file, err := os.CreateTemp("", "kube-audits-*.html")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	_, err = file.WriteString(`<!doctype html><meta http-equiv="refresh" content="0; url=` + html.EscapeString(link) + `">`)
	if err := errors.Join(err, file.Close()); err != nil {
		return err
	}

	// The opener may be the browser itself, which must outlive the context.
	failed := make(chan error, 1)
	go func() {
		if err := exec.Command(opener[0], append(opener[1:], file.Name())...).Run(); err != nil {
			failed <- err
		}
	}()
	select {
	case err = <-failed:
	case <-ctx.Done():
	case <-time.After(browserStart):
	}
	return err
}

func browserCommand() []string {
	switch {
	case runtime.GOOS == "darwin":
		return []string{"open"}
	case runtime.GOOS == "windows":
		return []string{"rundll32", "url.dll,FileProtocolHandler"}
	case os.Getenv("DISPLAY") != "" || os.Getenv("WAYLAND_DISPLAY") != "":
		return []string{"xdg-open"}
	}
	return nil
}
