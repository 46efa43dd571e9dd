package verify

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"golang.org/x/mod/sumdb/tlog"

	"kubeaudits.io/kube-audits/pkg/internal/followers/archive"
	"kubeaudits.io/kube-audits/pkg/internal/intake/verbatim"
	"kubeaudits.io/kube-audits/pkg/record"
)

const (
	evidenceFormat  = "kube-audits evidence v1"
	maxEvidenceLine = 128 << 20
)

// evidenceLine is a line of an evidence file: its first, a seal, a record of the seal before it, or its last.
type evidenceLine struct {
	Format string `json:"format,omitempty"`
	Seal   string `json:"seal,omitempty"`

	File   string          `json:"file,omitempty"`
	Index  int64           `json:"index,omitempty"`
	Salt   tlog.Hash       `json:"salt,omitzero"`
	Proof  []tlog.Hash     `json:"proof,omitempty"`
	Record json.RawMessage `json:"record,omitempty"`

	Records *int64 `json:"records,omitempty"`
}

func (l evidenceLine) bytes() []byte {
	line := l.Record
	l.Record = nil
	text, _ := json.Marshal(l) // It has no value that could fail.
	if line != nil {
		// The encoder would spell the record in its own way.
		text = append(append(append(text[:len(text)-1], `,"record":`...), line...), '}')
	}
	return append(text, '\n')
}

// Evidence writes the chosen records that pass a test, each with its proof, and returns how many.
func (r *Reader) Evidence(ctx context.Context, choice Choice, test func(*record.Record) bool, out io.Writer) (int64, error) {
	numbers, _, err := r.listSeals(ctx)
	if err != nil {
		return 0, err
	}
	w := &evidenceWriter{out: bufio.NewWriter(out), written: map[record.Key]bool{}}
	_, _ = w.out.Write(evidenceLine{Format: evidenceFormat}.bytes()) // The writer keeps its first error for Flush.
	err = r.walk(ctx, numbers, visitor{wants: choice.wants, file: func(at *visit, f archive.File, content *archive.Content) error {
		prover := sync.OnceValues(content.Prover)
		return content.Lines(func(index int64, line []byte) error {
			var parsed record.Record
			if err := verbatim.Parse(line, &parsed); err != nil || !test(&parsed) {
				return err
			}
			p, err := prover()
			if err != nil {
				return err
			}
			salt, proof, err := p.Prove(index)
			w.add(at.seal, parsed.Key, evidenceLine{File: f.Name, Index: index, Salt: salt, Proof: proof, Record: line})
			return err
		})
	}})
	count := int64(len(w.written))
	_, _ = w.out.Write(evidenceLine{Records: &count}.bytes())
	return count, errors.Join(err, w.out.Flush())
}

type evidenceWriter struct {
	mutex   sync.Mutex
	out     *bufio.Writer
	seal    *archive.Seal
	written map[record.Key]bool
}

func (w *evidenceWriter) add(seal *archive.Seal, key record.Key, line evidenceLine) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	if w.written[key] {
		return
	}
	if w.written[key] = true; w.seal != seal {
		w.seal = seal
		_, _ = w.out.Write(evidenceLine{Seal: string(seal.Signed)}.bytes())
	}
	_, _ = w.out.Write(line.bytes())
}

// CheckEvidence verifies an evidence file. It needs no Bucket.
func (r *Reader) CheckEvidence(in io.Reader) error {
	lines := bufio.NewScanner(in)
	lines.Buffer(nil, maxEvidenceLine)
	if !lines.Scan() || !bytes.Equal(lines.Bytes(), bytes.TrimSpace(evidenceLine{Format: evidenceFormat}.bytes())) {
		return errors.Join(errors.New("it is not a file from kube-audits evidence, or is from a later release"), lines.Err())
	}
	var (
		seal  *archive.Seal
		count *int64
		seen  = map[record.Key]bool{}
	)
	for number := 2; lines.Scan(); number++ {
		var line evidenceLine
		var bad error
		// Any other spelling could show one thing to this program and another to a person.
		switch wellFormed := json.Unmarshal(lines.Bytes(), &line) == nil && bytes.Equal(lines.Bytes(), bytes.TrimSpace(line.bytes())); {
		case !wellFormed || count != nil || line.Format != "" || line.Record != nil && (line.Seal != "" || line.Records != nil):
			bad = errors.New("it was changed or added")
		case line.Records != nil:
			count = line.Records
		case line.Seal != "":
			r.Seals++
			if seal, bad = r.Keys.OpenSeal([]byte(line.Seal)); bad != nil {
				bad = fmt.Errorf("the seal: %w", bad)
			}
		default:
			r.Records++
			bad = checkProof(seal, line, seen)
		}
		if bad != nil {
			r.problem("line %d: %v", number, bad)
		}
	}
	if lines.Err() == nil && r.Problems == 0 && (count == nil || *count != r.Records) {
		r.problem("the file is cut off, or records were removed from it")
	}
	return lines.Err()
}

func checkProof(seal *archive.Seal, line evidenceLine, seen map[record.Key]bool) error {
	key, _, err := verbatim.Head(line.Record)
	switch {
	case err != nil:
		return fmt.Errorf("the record was changed: %w", err)
	case seal == nil:
		return fmt.Errorf("record %s has no valid seal", key.Name())
	case seen[key]:
		return fmt.Errorf("record %s is there twice", key.Name())
	}
	seen[key] = true
	i := slices.IndexFunc(seal.Files, func(f archive.File) bool { return f.Name == line.File })
	if i < 0 || tlog.CheckRecord(line.Proof, seal.Files[i].Records, seal.Files[i].Root, line.Index, archive.Leaf(line.Salt, line.Record)) != nil {
		return fmt.Errorf("record %s was changed or added: seal %d does not have it so", key.Name(), seal.Number)
	}
	return nil
}
