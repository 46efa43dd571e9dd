// Command fetch-engine prints the path of the embedded ClickHouse's library, after fetching it if need be.
package main

import (
	"context"
	"fmt"
	"log"
	"os"

	"kubeaudits.io/kube-audits/pkg/engine"
)

func main() {
	path, err := engine.FindLibrary(context.Background(), os.Stderr)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(path)
}
