// Command fetch-engine prints the path of the embedded ClickHouse's library for a platform, after fetching it if need be.
// The path is empty if no hash is pinned for it.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"

	"kubeaudits.io/kube-audits/pkg/engine"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: fetch-engine OS/ARCH")
	}
	path, err := engine.PinnedLibrary(context.Background(), os.Args[1], os.Stderr)
	if errors.Is(err, engine.ErrNotPinned) {
		fmt.Fprintf(os.Stderr, "Leaving out the engine for %s: %v\n", os.Args[1], err)
	} else if err != nil {
		log.Fatal(err)
	}
	fmt.Println(path)
}
