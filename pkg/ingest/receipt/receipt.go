// Package receipt defines the protocol of POST /ingest/{cluster}, for the receiver and its senders.
package receipt

const (
	// PathPrefix is followed by the cluster's name.
	PathPrefix = "/ingest/"
	// NamedCluster, in place of a cluster's name, stands for the cluster that each event names.
	NamedCluster = "-"
	// SpoolParameter set to "false" asks for 503 instead of 202 while ClickHouse is away.
	SpoolParameter = "spool"
	// MaxRequestBytes limits a request's body after decompression.
	MaxRequestBytes = 256 << 20
	// MaxProblems limits the problems listed in one receipt. Rejected counts them all.
	MaxProblems = 1000
)

// Receipt is the body of a 200 or 202. Every other answer is a Kubernetes Status.
type Receipt struct {
	// Accepted counts the events that are durable, those that were already stored included.
	Accepted int `json:"accepted"`
	// Rejected counts the events that were not stored. Sending them again would not help.
	Rejected int `json:"rejected"`
	// Skipped counts the records that are plainly not audit events.
	Skipped  int       `json:"skipped,omitempty"`
	Problems []Problem `json:"problems,omitempty"`
	// Notices say what accepted events lost or gained, such as their bodies. Each is listed for its first event only.
	Notices []Problem `json:"notices,omitempty"`
	// Warning says that the events of several clusters were stored as one.
	Warning string `json:"warning,omitempty"`
}

// Problem explains one rejected event.
type Problem struct {
	// Line is where the event starts in the decompressed body, from 1.
	Line int `json:"line"`
	// Event is its position among the events of the body, from 1.
	Event  int    `json:"event"`
	Reason string `json:"reason"`
}
