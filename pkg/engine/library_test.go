package engine

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"crypto/sha512"
	"encoding/base64"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestLibraryVariableNamesAFileOrItsFolder(t *testing.T) {
	dir := t.TempDir()
	library := filepath.Join(dir, libraryFile)
	t.Setenv(LibraryVariable, dir)
	if _, err := FindLibrary(t.Context(), io.Discard); err == nil || !strings.Contains(err.Error(), LibraryVariable) {
		t.Errorf("an empty folder gave %v", err)
	}
	if err := os.WriteFile(library, []byte("not a library"), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, value := range []string{dir, library} {
		t.Setenv(LibraryVariable, value)
		if got, err := FindLibrary(t.Context(), io.Discard); got != library || err != nil {
			t.Errorf("%s gave %q, %v", value, got, err)
		}
	}
	if _, err := Start(t.Context(), Options{Dir: t.TempDir()}); err == nil || !strings.Contains(err.Error(), "loading "+library) {
		t.Errorf("starting a file that is no library gave %v", err)
	}
}

func TestWithoutNpmTheErrorNamesTheOtherWays(t *testing.T) {
	for _, name := range []string{"XDG_CACHE_HOME", "HOME", "PATH"} {
		t.Setenv(name, t.TempDir())
	}
	t.Setenv(LibraryVariable, "")
	_, err := FindLibrary(t.Context(), io.Discard)
	if err == nil || !strings.Contains(err.Error(), LibraryVariable) || !strings.Contains(err.Error(), "--clickhouse-dsn") {
		t.Errorf("got %v", err)
	}
}

func TestInstallChecksTheHash(t *testing.T) {
	var packed bytes.Buffer
	zipped := gzip.NewWriter(&packed)
	archive := tar.NewWriter(zipped)
	err := archive.WriteHeader(&tar.Header{Name: "package/" + libraryFile, Size: 4})
	_, writeErr := archive.Write([]byte("code"))
	tarball, target := filepath.Join(t.TempDir(), "a.tgz"), filepath.Join(t.TempDir(), libraryFile)
	if err := errors.Join(err, writeErr, archive.Close(), zipped.Close(), os.WriteFile(tarball, packed.Bytes(), 0o600)); err != nil {
		t.Fatal(err)
	}

	if err := install(tarball, packages["linux/amd64"].integrity, target); err == nil || isFile(target) {
		t.Errorf("a package with another hash gave %v, installed: %v", err, isFile(target))
	}
	sum := sha512.Sum512(packed.Bytes())
	for _, integrity := range []string{"sha512-" + base64.StdEncoding.EncodeToString(sum[:]), ""} {
		err = install(tarball, integrity, target)
		if content, _ := os.ReadFile(target); errors.Join(err, os.Remove(target)) != nil || string(content) != "code" {
			t.Errorf("the hash %q gave %q, %v", integrity, content, err)
		}
	}
}

func TestEachPlatformHasItsOwnLibrary(t *testing.T) {
	for _, name := range []string{"XDG_CACHE_HOME", "HOME", "PATH"} {
		t.Setenv(name, t.TempDir())
	}
	for platform, want := range map[string]string{
		"linux/amd64": "lib-linux-x64-gnu@", "linux/arm64": "lib-linux-arm64-gnu@", "darwin/arm64": "lib-darwin-arm64@",
		"darwin/amd64": "lib-darwin-x64@", "windows/amd64": "no embedded ClickHouse for windows/amd64",
	} {
		var progress strings.Builder
		_, err := cachedLibrary(t.Context(), platform, &progress)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s without npm gave %v", platform, err)
		}
		if pkg, ok := packages[platform]; ok && strings.Contains(progress.String(), "No hash is pinned") != (pkg.integrity == "") {
			t.Errorf("%s printed %q", platform, &progress)
		}
		if _, err := PinnedLibrary(t.Context(), platform, io.Discard); errors.Is(err, ErrNotPinned) != strings.Contains(progress.String(), "No hash") {
			t.Errorf("for a release, %s gave %v", platform, err)
		}
	}
}
