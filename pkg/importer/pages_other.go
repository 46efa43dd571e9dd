//go:build !linux

package importer

func releaseProgramPages() {}
