package main

import (
	"fmt"
	"math"
	"math/rand/v2"
)

// world is the cluster whose log is made up. It depends on the seed alone.
type world struct {
	seed                       uint64
	nodes, controllers, people []*actor
	workloads                  []*workload
}

// actor is someone who makes requests. The strings with JSON in their names are ready to be appended.
type actor struct {
	name, address, leaseUID string
	identityJSON            string
	reason                  string
}

// workload is a Deployment, and what is named after it.
type workload struct {
	namespace, name, uid string
	pods                 []pod
	specJSON             string
}

type pod struct {
	name, uid, address string
	node               *actor
}

var (
	teams    = []string{"shop", "billing", "search", "media", "identity", "growth", "data", "ml", "edge", "support", "risk", "mobile"}
	stages   = []string{"prod", "staging", "dev", "canary", "batch"}
	subjects = []string{"cart", "order", "invoice", "ledger", "index", "query", "upload", "thumb", "login", "session", "mail", "push",
		"report", "export", "model", "feature", "route", "cache", "ticket", "chat", "score", "rule", "sync", "config", "price"}
	roles           = []string{"api", "worker", "web", "proxy", "cron", "db", "queue", "gateway"}
	controllerNames = []string{"deployment", "replicaset", "endpointslice", "job", "cronjob", "horizontal-pod-autoscaler", "generic-garbage-collector",
		"node", "namespace", "statefulset", "daemon-set", "argocd", "cert-manager", "prometheus", "ingress-nginx", "external-secrets", "keda", "coredns"}
)

func newWorld(seed uint64) *world {
	random := rand.New(rand.NewPCG(seed, 0))
	w := &world{seed: seed}
	for i := range 200 {
		address := fmt.Sprintf("10.0.%d.%d", i/50, 10+i%50)
		name := fmt.Sprintf("node-%s", appendHex(nil, random, 4))
		w.nodes = append(w.nodes, newActor(random, name, address, fmt.Sprintf(
			`{"username":"system:node:%s","groups":["system:nodes","system:authenticated"]}`, name), "kubelet/v1.37.2 (linux/amd64) kubernetes/5c6e2a1", ""))
	}
	for i, name := range controllerNames {
		w.controllers = append(w.controllers, newActor(random, name+"-controller", fmt.Sprintf("10.1.0.%d", 10+i), fmt.Sprintf(
			`{"username":"system:serviceaccount:kube-system:%s-controller","uid":"%s","groups":["system:serviceaccounts","system:serviceaccounts:kube-system","system:authenticated"]}`,
			name, appendUUID(nil, random)), name+"-controller/v1.37.2 (linux/amd64) kubernetes/5c6e2a1",
			fmt.Sprintf(`RBAC: allowed by ClusterRoleBinding \"%s\" of ClusterRole \"%[1]s\" to ServiceAccount \"%[1]s-controller/kube-system\"`, name)))
	}
	for i := range 300 {
		name, team := fmt.Sprintf("user%03d@example.com", i), pick(random, teams)
		w.people = append(w.people, newActor(random, name, fmt.Sprintf("172.16.%d.%d", i/200, 20+i%200),
			fmt.Sprintf(`{"username":%q,"groups":["team-%s","system:authenticated"],"extra":{"authentication.kubernetes.io/credential-id":["JTI=%s"]}}`,
				name, team, appendUUID(nil, random)),
			fmt.Sprintf("kubectl/v1.%d.%d (darwin/arm64) kubernetes/9d1b7f4", 35+random.IntN(3), random.IntN(4)),
			fmt.Sprintf(`RBAC: allowed by RoleBinding \"developers\" of ClusterRole \"edit\" to Group \"team-%s\"`, team)))
	}
	for i := range 2000 {
		w.workloads = append(w.workloads, w.newWorkload(random, i))
	}
	return w
}

func newActor(random *rand.Rand, name, address, userJSON, agent, reason string) *actor {
	return &actor{name: name, address: address, reason: reason, leaseUID: string(appendUUID(nil, random)),
		identityJSON: fmt.Sprintf(`"user":%s,"sourceIPs":[%q],"userAgent":%q`, userJSON, address, agent)}
}

func (w *world) newWorkload(random *rand.Rand, i int) *workload {
	l := &workload{
		namespace: pick(random, teams) + "-" + pick(random, stages), uid: string(appendUUID(nil, random)),
		name: fmt.Sprintf("%s-%s-%d", pick(random, subjects), pick(random, roles), i),
	}
	for range 1 + random.IntN(4) {
		template := appendHex(nil, random, 10)
		for range 2 + random.IntN(8) {
			l.pods = append(l.pods, pod{
				name: fmt.Sprintf("%s-%s-%s", l.name, template, appendHex(nil, random, 5)), uid: string(appendUUID(nil, random)),
				address: fmt.Sprintf("10.2.%d.%d", random.IntN(256), random.IntN(256)), node: pick(random, w.nodes),
			})
		}
	}
	l.specJSON = fmt.Sprintf(podSpec, l.name, l.namespace, appendHex(nil, random, 12), 100*(1+random.IntN(20)), 128<<random.IntN(5))
	return l
}

func pick[T any](random *rand.Rand, from []T) T {
	return from[random.IntN(len(from))]
}

// skewed picks the n-th item about 1/n as often as the first.
func skewed[T any](random *rand.Rand, from []T) T {
	return from[min(len(from), int(math.Pow(float64(len(from)+1), random.Float64())))-1]
}

func appendHex(out []byte, random *rand.Rand, digits int) []byte {
	var bits uint64
	for i := range digits {
		if i%16 == 0 {
			bits = random.Uint64()
		}
		out, bits = append(out, "0123456789abcdef"[bits&15]), bits>>4
	}
	return out
}

func appendUUID(out []byte, random *rand.Rand) []byte {
	out = append(appendHex(out, random, 8), '-')
	out = append(appendHex(out, random, 4), '-', '4')
	out = append(appendHex(out, random, 3), '-', "89ab"[random.IntN(4)])
	return appendHex(append(appendHex(out, random, 3), '-'), random, 12)
}
