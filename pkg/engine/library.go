package engine

import (
	"context"
	"errors"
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

// npmPackage is a package that holds the library, and the hash that its tarball must have. Without one,
// only the version is pinned, and npm checks the tarball against the hash that its registry gives.
type npmPackage struct {
	spec      string
	integrity string
}

// firstPlatform has its library at the top of the cache, where earlier releases put it.
const firstPlatform = "linux/amd64"

// packages has a row for each platform that chDB is built for. On macOS, too, the file is libchdb.so.
var packages = map[string]npmPackage{
	firstPlatform: {
		spec:      "@chdb/lib-linux-x64-gnu@" + Version,
		integrity: "sha512-XP97mMqnc5tZpKQywR8N7cLTsHNiTmHr30pC5mzo3jWmukjKn2IBa60c2B/gWUNcuFjOMjWoorQICCqBVj5wpw==",
	},
	"linux/arm64":  {spec: "@chdb/lib-linux-arm64-gnu@" + Version},
	"darwin/arm64": {spec: "@chdb/lib-darwin-arm64@" + Version},
	"darwin/amd64": {spec: "@chdb/lib-darwin-x64@" + Version},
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
	return cachedLibrary(ctx, runtime.GOOS+"/"+runtime.GOARCH, progress)
}

// ErrNotPinned is the error of PinnedLibrary for a platform whose package has no pinned hash.
var ErrNotPinned = errors.New("no hash is pinned in pkg/engine/library.go")

// PinnedLibrary returns the path of the library that a release for a platform, such as linux/amd64, may ship.
func PinnedLibrary(ctx context.Context, platform string, progress io.Writer) (string, error) {
	if pkg, ok := packages[platform]; ok && pkg.integrity == "" {
		return "", fmt.Errorf("%w; \"npm view %s dist.integrity\" prints it", ErrNotPinned, pkg.spec)
	}
	return cachedLibrary(ctx, platform, progress)
}

// cachedLibrary returns the path of a platform's library in the user's cache, after fetching it if need be.
func cachedLibrary(ctx context.Context, platform string, progress io.Writer) (string, error) {
	pkg, ok := packages[platform]
	if !ok {
		return "", fmt.Errorf("there is no embedded ClickHouse for %s: %s", platform, alternatives)
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", fmt.Errorf("no cache folder for the embedded ClickHouse (%w): %s", err, alternatives)
	}
	dir := filepath.Join(cache, "kube-audits", "chdb-"+Version)
	if platform != firstPlatform {
		dir = filepath.Join(dir, platform)
	}
	path := filepath.Join(dir, libraryFile)
	if isFile(path) {
		return path, nil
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
