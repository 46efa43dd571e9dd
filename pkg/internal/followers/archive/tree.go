package archive

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"hash"

	"golang.org/x/mod/sumdb/tlog"
)

// A proof holds hashes of a record's neighbours. Each leaf is therefore salted, or whoever got one record as evidence
// could test guesses of the next.

// Leaf returns the hash of a line in its file's tree.
func Leaf(salt tlog.Hash, line []byte) tlog.Hash {
	return tlog.RecordHash(append(salt[:], line...))
}

// tree is the Merkle tree over the lines of a file, as far as it is needed for the root.
type tree struct {
	salts hash.Hash
	count int64
	// subtrees are the roots of the complete subtrees, the largest first.
	subtrees []tlog.Hash
	scratch  []byte
}

func newTree(secret tlog.Hash) *tree { return &tree{salts: hmac.New(sha256.New, secret[:])} }

func (t *tree) salt(index int64) tlog.Hash {
	t.salts.Reset()
	t.scratch = binary.BigEndian.AppendUint64(t.scratch[:0], uint64(index))
	t.salts.Write(t.scratch)
	t.scratch = t.salts.Sum(t.scratch[:0])
	return tlog.Hash(t.scratch)
}

// add returns the line's Leaf.
func (t *tree) add(line []byte) tlog.Hash {
	t.salt(t.count)
	t.scratch = append(t.scratch, line...)
	leaf := tlog.RecordHash(t.scratch)
	node := leaf
	for n := t.count; n&1 == 1; n >>= 1 {
		last := len(t.subtrees) - 1
		node, t.subtrees = tlog.NodeHash(t.subtrees[last], node), t.subtrees[:last]
	}
	t.subtrees, t.count = append(t.subtrees, node), t.count+1
	if cap(t.scratch) > frameBytes {
		t.scratch = nil
	}
	return leaf
}

func (t *tree) root() (root tlog.Hash) {
	for i := len(t.subtrees) - 1; i >= 0; i-- {
		if i == len(t.subtrees)-1 {
			root = t.subtrees[i]
		} else {
			root = tlog.NodeHash(t.subtrees[i], root)
		}
	}
	return root
}

// Prover gives the proofs for the lines of one file.
type Prover struct {
	tree   *tree
	stored []tlog.Hash
}

// Prover reads the whole file.
func (c *Content) Prover() (*Prover, error) {
	p := &Prover{tree: newTree(c.secret)}
	return p, c.Lines(func(index int64, line []byte) error {
		hashes, err := tlog.StoredHashesForRecordHash(index, p.tree.add(line), p)
		p.stored = append(p.stored, hashes...)
		return err
	})
}

// ReadHashes implements tlog.HashReader.
func (p *Prover) ReadHashes(indexes []int64) ([]tlog.Hash, error) {
	hashes := make([]tlog.Hash, len(indexes))
	for i, index := range indexes {
		hashes[i] = p.stored[index]
	}
	return hashes, nil
}

// Prove returns what shows that a line is in the file.
func (p *Prover) Prove(index int64) (salt tlog.Hash, _ tlog.RecordProof, _ error) {
	proof, err := tlog.ProveRecord(p.tree.count, index, p)
	return p.tree.salt(index), proof, err
}
