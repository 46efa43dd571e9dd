package archive

import (
	"crypto/ed25519"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"golang.org/x/mod/sumdb/note"
)

const (
	keyName       = "kube-audits"
	privatePrefix = "PRIVATE+KEY+"
)

// Signer is a private key.
type Signer struct {
	note.Signer
	// Public is its public key, as the .pub file has it.
	Public string
}

// GenerateKey writes a new private key to a file, and its public key beside it. It replaces neither.
func GenerateKey(path string) error {
	private, public, err := note.GenerateKey(rand.Reader, keyName)
	if err != nil {
		return err
	}
	if err := create(path, private, 0o600); err != nil {
		return err
	}
	if err := create(path+".pub", public, 0o644); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}

func create(path, line string, mode os.FileMode) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintln(file, line)
	return errors.Join(err, file.Sync(), file.Close())
}

func readKeys(path string) ([]string, error) {
	data, err := os.ReadFile(path)
	return strings.Fields(strings.TrimPrefix(string(data), "\ufeff")), err
}

// ReadSigner reads the file of a private key.
func ReadSigner(path string) (*Signer, error) {
	keys, err := readKeys(path)
	if err != nil {
		return nil, err
	}
	if len(keys) != 1 || !strings.HasPrefix(keys[0], privatePrefix) {
		return nil, fmt.Errorf("%s is not a private key from kube-audits keygen, which is the file without .pub", path)
	}
	signer, err := note.NewSigner(keys[0])
	if err != nil {
		return nil, fmt.Errorf("the private key in %s is damaged", path)
	}
	// NewSigner has checked this: the last part is a byte for the algorithm, and the seed.
	seed, _ := base64.StdEncoding.DecodeString(strings.SplitN(keys[0], "+", 5)[4])
	public, err := note.NewEd25519VerifierKey(signer.Name(), ed25519.NewKeyFromSeed(seed[1:]).Public().(ed25519.PublicKey))
	return &Signer{Signer: signer, Public: public}, err
}

// Keys are the public keys whose signatures count. If it is nil, any key counts: a note then shows only that it is
// intact, and something else has to vouch for it.
type Keys []string

// ReadKeys reads files of public keys, each with one or more.
func ReadKeys(paths []string) (all Keys, _ error) {
	for _, path := range paths {
		keys, err := readKeys(path)
		if err != nil {
			return nil, err
		}
		isBad := func(key string) bool { _, err := note.NewVerifier(key); return err != nil }
		if len(keys) == 0 || slices.ContainsFunc(keys, isBad) {
			return nil, fmt.Errorf("%s is not a public key from kube-audits keygen, which is the file that ends in .pub", path)
		}
		all = append(all, keys...)
	}
	return all, nil
}

// sign makes a note whose second line names its key.
func (s *Signer) sign(title, rest string) []byte {
	signed, _ := note.Sign(&note.Note{Text: title + "\nkey " + s.Public + "\n" + rest}, s) // Ed25519 cannot fail, and the text is ours.
	return signed
}

// open is the inverse of sign.
func (k Keys) open(title string, signed []byte) (rest, key string, _ error) {
	lines := strings.SplitN(string(signed), "\n", 3)
	if len(lines) < 3 || lines[0] != title {
		return "", "", fmt.Errorf("it does not start with %q: it is damaged, or from a later release", title)
	}
	key = strings.TrimPrefix(lines[1], "key ")
	verifier, err := note.NewVerifier(key)
	if err != nil {
		return "", "", errors.New("it was changed: it names no key")
	}
	opened, err := note.Open(signed, note.VerifierList(verifier))
	// Nothing may be added to a note, not even a signature, and base64 may not be spelled in another way.
	if err != nil || string(signed) != opened.Text+"\n— "+verifier.Name()+" "+canonical(opened.Sigs[0].Base64)+"\n" {
		return "", "", errors.New("it was changed: its signature does not fit its text")
	}
	if k != nil && !slices.Contains(k, key) {
		return "", "", &WrongKeyError{Key: key}
	}
	return strings.SplitN(opened.Text, "\n", 3)[2], key, nil
}

func canonical(encoded string) string {
	data, _ := base64.StdEncoding.DecodeString(encoded) // The note was opened.
	return base64.StdEncoding.EncodeToString(data)
}

// WrongKeyError means that a note is intact, and that nobody has vouched for its key.
type WrongKeyError struct{ Key string }

func (e *WrongKeyError) Error() string {
	return fmt.Sprintf("it is signed with another key than those given: %.100s", e.Key)
}
