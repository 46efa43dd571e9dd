package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// usualMemory leaves the program's own pages room within 300 MB.
const usualMemory = 210 << 20

// limitHeap has the server collect garbage sooner near usualMemory, where Go would let the heap double. A fixed limit
// would make it collect without pause whenever more is really in use, so the limit is set again after each collection.
func limitHeap() {
	if os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	const runtimeMemory = 25 << 20
	used := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/memory/classes/heap/stacks:bytes"}}
	metrics.Read(used)
	debug.SetMemoryLimit(max(usualMemory, int64(used[0].Value.Uint64()*13/10+used[1].Value.Uint64())+runtimeMemory))
	runtime.AddCleanup(new([32]byte), func(struct{}) { limitHeap() }, struct{}{})
}
