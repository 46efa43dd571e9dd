package importer

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

const stdinPath = "-"

type input struct {
	path string
	// size is negative if it is unknown.
	size int64
	// inFolder is set if the user named only its folder.
	inFolder bool
	// err is why a part of a folder cannot be read.
	err error
}

func (in input) name() string {
	if in.path == stdinPath {
		return "stdin"
	}
	return in.path
}

func (in input) open(stdin io.Reader) (io.ReadCloser, error) {
	switch {
	case in.err != nil:
		return nil, in.err
	case in.path != stdinPath:
		return os.Open(in.path)
	case stdin == nil:
		return nil, errors.New("standard input is not available here")
	}
	return io.NopCloser(stdin), nil
}

// findInputs expands folders. A path that does not exist is an error before anything is sent.
func findInputs(paths []string) ([]input, error) {
	var inputs []input
	for _, path := range paths {
		if path == stdinPath {
			inputs = append(inputs, input{path: path, size: -1})
			continue
		}
		switch info, err := os.Stat(path); {
		case err != nil:
			return nil, err
		case info.IsDir():
			inputs = append(inputs, walk(path)...)
		case info.Mode().IsRegular():
			inputs = append(inputs, input{path: path, size: info.Size()})
		default:
			inputs = append(inputs, input{path: path, size: -1})
		}
	}
	return inputs, nil
}

// walk lists the files under folder by name, without hidden ones.
func walk(folder string) (inputs []input) {
	entries, err := os.ReadDir(folder)
	if err != nil {
		inputs = append(inputs, input{path: folder, err: err})
	}
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), ".") {
			continue
		}
		path := filepath.Join(folder, entry.Name())
		switch info, err := os.Stat(path); {
		case err != nil:
			inputs = append(inputs, input{path: path, err: err})
		case info.IsDir() && entry.Type()&fs.ModeSymlink != 0:
			inputs = append(inputs, input{path: path, err: errors.New("a link to a folder is not followed: name it as an argument")})
		case info.IsDir():
			inputs = append(inputs, walk(path)...)
		case info.Mode().IsRegular():
			inputs = append(inputs, input{path: path, size: info.Size(), inFolder: true})
		}
	}
	return inputs
}
