package sealer

import (
	"cmp"
	"maps"
	"slices"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/row"
	"kubeaudits.io/kube-audits/pkg/internal/followers/archive"
	"kubeaudits.io/kube-audits/pkg/internal/followers/feed"
	"kubeaudits.io/kube-audits/pkg/internal/intake/verbatim"
)

// A seal is written before its time once it has so much, which bounds the memory of its writer and its readers.
const (
	mostRecords = 50_000
	mostBytes   = 4 << 20
	mostFiles   = 1000
	// mostWaiting is for the lines that are not compressed yet.
	mostWaiting = 4 << 20
)

// draft is the next seal.
type draft struct {
	after *archive.Seal
	// earlier is set if its records are from before the archive. They are complete up to version.
	earlier bool
	version int64

	files   map[archive.Place]*archive.FileWriter
	records int
	line    []byte
}

func newDraft(after *archive.Seal, earlier bool) *draft {
	d := &draft{after: after, earlier: earlier, version: after.Arrivals.To, files: map[archive.Place]*archive.FileWriter{}}
	if earlier {
		d.version = after.Earlier.To
	}
	return d
}

func (d *draft) add(b feed.Batch) {
	for _, r := range b.Records {
		place := archive.Place{Day: archive.StartOfDay(r.Time), Seal: d.after.Number + 1}
		if row.IsRoutine(r) {
			place.Class = archive.Routine
		}
		file := d.files[place]
		if file == nil {
			file = archive.NewFileWriter()
			d.files[place] = file
		}
		d.line = verbatim.Append(d.line[:0], r)
		file.Add(d.line)
	}
	d.records, d.version = d.records+len(b.Records), b.Version
	if _, waiting := d.size(); waiting > mostWaiting {
		for _, file := range d.files {
			file.Compress()
		}
	}
}

func (d *draft) size() (compressed, waiting int) {
	for _, file := range d.files {
		c, w := file.Size()
		compressed, waiting = compressed+c, waiting+w
	}
	return compressed, waiting
}

func (d *draft) isFull() bool {
	compressed, _ := d.size()
	return d.records >= mostRecords || compressed >= mostBytes || len(d.files) >= mostFiles
}

// finish returns the seal, unsigned, and the content of its files.
func (d *draft) finish(signer *archive.Signer) (*archive.Seal, [][]byte) {
	before := d.after
	seal := &archive.Seal{
		Number: before.Number + 1, Previous: before.Hash(), Begins: before.Begins, Dropped: before.Dropped, Expired: before.Expired,
		Arrivals: archive.Span{From: before.Arrivals.To, To: before.Arrivals.To}, Earlier: archive.Span{From: before.Earlier.To, To: before.Earlier.To},
	}
	if d.earlier {
		seal.Earlier.To = d.version
	} else {
		seal.Arrivals.To = d.version
	}
	var contents [][]byte
	for _, place := range slices.SortedFunc(maps.Keys(d.files), func(a, b archive.Place) int { return cmp.Or(cmp.Compare(a.Day, b.Day), cmp.Compare(a.Class, b.Class)) }) {
		file, content := d.files[place].Finish(place, signer)
		seal.Files, contents = append(seal.Files, file), append(contents, content)
	}
	return seal, contents
}
