package engine

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
)

const (
	// Version is the release of chDB, which is ClickHouse as a library, that is fetched when none is installed.
	Version = "26.7.3-stable.1"
	// LibraryVariable names the environment variable that points at the library or its folder.
	LibraryVariable = "CHDB_LIB_PATH"

	libraryFile = "libchdb.so"
)

// npmPackage is a package that holds the library, and the hash that its tarball must have.
type npmPackage struct {
	spec      string
	integrity string
}

// packages has a row for each platform on which the library was tested.
var packages = map[string]npmPackage{
	"linux/amd64": {
		spec:      "@chdb/lib-linux-x64-gnu@" + Version,
		integrity: "sha512-XP97mMqnc5tZpKQywR8N7cLTsHNiTmHr30pC5mzo3jWmukjKn2IBa60c2B/gWUNcuFjOMjWoorQICCqBVj5wpw==",
	},
}

// FindLibrary returns the path of the engine's library. It looks at CHDB_LIB_PATH, beside the
// executable and in the user's cache, and else fetches it into that cache, reporting to progress.
func FindLibrary(ctx context.Context, progress io.Writer) (string, error) {
	if path := os.Getenv(LibraryVariable); path != "" {
		for _, candidate := range []string{path, filepath.Join(path, libraryFile)} {
			if isFile(candidate) {
				return filepath.Abs(candidate)
			}
		}
		return "", fmt.Errorf("%s is %q, which is neither %s nor a folder that holds it", LibraryVariable, path, libraryFile)
	}
	if executable, err := os.Executable(); err == nil {
		if path := filepath.Join(filepath.Dir(executable), libraryFile); isFile(path) {
			return path, nil
		}
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", fmt.Errorf("no cache folder for the embedded ClickHouse (%w): %s", err, alternatives)
	}
	path := filepath.Join(cache, "kube-audits", "chdb-"+Version, libraryFile)
	if isFile(path) {
		return path, nil
	}
	platform := runtime.GOOS + "/" + runtime.GOARCH
	pkg, ok := packages[platform]
	if !ok {
		return "", fmt.Errorf("no embedded ClickHouse is pinned for %s: %s", platform, alternatives)
	}
	if err := fetch(ctx, pkg, path, progress); err != nil {
		return "", fmt.Errorf("fetching the embedded ClickHouse: %w; %s", err, alternatives)
	}
	return path, nil
}

const alternatives = "set " + LibraryVariable + " to a " + libraryFile + ", or use your own ClickHouse with --clickhouse-dsn"

func isFile(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular()
}
