// Package chaos breaks ClickHouse, the network, the disk, the server, its archive and a sink at random while clients use them, and checks
// every answer and alert against a ledger. docs/clickhouse.md lists the faults.
package chaos

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/Shopify/toxiproxy/v2"
	"github.com/rs/zerolog"

	"kubeaudits.io/kube-audits/pkg/apiserver/servertest"
	"kubeaudits.io/kube-audits/pkg/engine"
	"kubeaudits.io/kube-audits/pkg/engine/enginetest"
)

var (
	seeds        = flag.String("seeds", "1,2,3", "seeds to run, one after the other")
	faultCount   = flag.Int("faults", 3, "faults for each seed")
	largePatches = flag.Int("patches", 2, "patches of megabytes that a client's fault sends")
	longest      = flag.Duration("longest", 2*time.Second, "how long a fault can last; one in five takes this long, and the others under 2s")
)

var must = servertest.Must

// shard is a ClickHouse node. The servers and the nodes all reach it through its proxy.
type shard struct {
	*enginetest.Node
	dir   string
	proxy *toxiproxy.Proxy
}

type world struct {
	// A world has shards, or else a server with the embedded engine.
	shards   []*shard
	embedded *embedded
	alerts   *alertmanager
	copies   *copies
	servers  []*servertest.Server
	ledger   ledger
}

func freeAddress(t *testing.T) (string, int) {
	port, err := engine.FreePort()
	must(t, err)
	return net.JoinHostPort("127.0.0.1", strconv.Itoa(port)), port
}

func newShardedWorld(t *testing.T) *world {
	w := &world{alerts: startAlertmanager(t), copies: newCopies(t)}
	proxies := toxiproxy.NewServer(toxiproxy.NewMetricsContainer(nil), zerolog.Nop())
	var cluster [][]int
	var addresses []string
	var ports []int
	for i := range 2 {
		upstream, port := freeAddress(t)
		proxy := toxiproxy.NewProxy(proxies, fmt.Sprint(i), "127.0.0.1:0", upstream)
		must(t, proxy.Start())
		t.Cleanup(proxy.Stop)
		cluster = append(cluster, []int{int(netip.MustParseAddrPort(proxy.Listen).Port())})
		w.shards, addresses, ports = append(w.shards, &shard{dir: t.TempDir() + "/data", proxy: proxy}), append(addresses, proxy.Listen), append(ports, port)
	}
	for i, s := range w.shards {
		s.Node = enginetest.Start(t, engine.Options{
			Dir: s.dir, Port: ports[i], Password: "p", ExtraConfig: enginetest.ClusterConfig("audits", "p", cluster...),
		})
	}
	// Each server prefers another node.
	for _, order := range []string{addresses[0] + "," + addresses[1], addresses[1] + "," + addresses[0]} {
		w.servers = append(w.servers, servertest.Start(t, append(w.copies.flags(),
			"--clickhouse-dsn", "clickhouse://"+engine.User+":p@"+order, "--clickhouse-cluster", "audits", "--alertmanager-url", w.alerts.url)...))
	}
	return w
}

func TestTwoServersOnShards(t *testing.T) {
	newShardedWorld(t).run(t, slices.Concat(shardFaults, clientFaults, copyFaults))
}

func (w *world) run(t *testing.T, faults []fault) {
	stopSending, stopWatching := make(chan struct{}), make(chan struct{})
	var clients, watchers sync.WaitGroup
	stopClients := sync.OnceFunc(func() { close(stopSending); clients.Wait() })
	stopWatchers := sync.OnceFunc(func() { close(stopWatching); watchers.Wait() })
	defer stopWatchers()
	defer stopClients()

	watched := make([]*watcher, len(w.servers))
	for i := range w.servers {
		watched[i] = w.newWatcher(t, i)
		watchers.Go(func() { watched[i].run(t, stopWatching) })
		clients.Go(func() { w.send(t, rand.New(rand.NewPCG(uint64(i), 1)), stopSending) })
		clients.Go(func() { w.page(t, rand.New(rand.NewPCG(uint64(i), 2)), stopSending) })
	}

	dealt := map[string]int{}
	var deck []int
	for text := range strings.SplitSeq(*seeds, ",") {
		seed, err := strconv.ParseUint(text, 10, 64)
		must(t, err)
		random := rand.New(rand.NewPCG(seed, 0))
		for range *faultCount {
			// Drawing from a deck gives even a short run every kind.
			if len(deck) == 0 {
				deck = random.Perm(len(faults))
			}
			f, lasts := faults[deck[0]], time.Duration(200+random.IntN(1800))*time.Millisecond
			if deck = deck[1:]; random.IntN(5) == 0 {
				lasts = *longest
			}
			t.Logf("seed %d: %s for %v", seed, f.name, lasts)
			heal := f.inflict(t, w, random)
			time.Sleep(lasts)
			heal()
			dealt[f.name]++
			// Some faults come before the last is over.
			if random.IntN(4) > 0 {
				w.awaitProgress(t)
			}
		}
	}
	w.awaitProgress(t)
	stopClients()
	w.audit(t, watched)
	w.auditCopies(t)
	t.Logf("faults: %v\n%s", dealt, &w.ledger)
}
