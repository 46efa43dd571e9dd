package follow

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"
)

const gzipSuffix = ".gz"

// otherCompressions are those that logrotate can be set to use.
var otherCompressions = []string{".bz2", ".xz", ".zst", ".lz4", ".zip"}

// rotatedFiles returns the files that a log was rotated to, oldest first. For audit.log, kube-apiserver makes
// audit-2026-01-02T15-04-05.000.log, and logrotate audit.log.1 or audit.log-20260102. Either may add .gz.
func rotatedFiles(path string) ([]os.FileInfo, error) {
	entries, err := os.ReadDir(filepath.Dir(path))
	if err != nil {
		return nil, err
	}
	name, extension := filepath.Base(path), filepath.Ext(path)
	pattern := regexp.MustCompile(`^(` + regexp.QuoteMeta(name) + `[.-]\d[\d_T.-]*|` +
		regexp.QuoteMeta(strings.TrimSuffix(name, extension)) + `-\d{4}-?\d\d-?\d\d[\d_T.-]*` + regexp.QuoteMeta(extension) +
		`)(\.gz|\` + strings.Join(otherCompressions, `|\`) + `)?$`)
	var files []os.FileInfo
	listed := map[string]bool{}
	for _, entry := range entries {
		if !pattern.MatchString(entry.Name()) {
			continue
		}
		info, err := entry.Info()
		if err != nil || !info.Mode().IsRegular() {
			continue
		}
		// An archive that is being made of a file, whose name sorts before its own, is left until it is whole.
		if listed[strings.TrimSuffix(entry.Name(), gzipSuffix)] && time.Since(info.ModTime()) < lingerTime {
			continue
		}
		files, listed[entry.Name()] = append(files, info), true
	}
	slices.SortStableFunc(files, func(a, b os.FileInfo) int { return a.ModTime().Compare(b.ModTime()) })
	return files, nil
}
