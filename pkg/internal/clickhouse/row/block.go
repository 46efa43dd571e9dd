package row

import (
	"bytes"
	"errors"
	"strings"

	"github.com/ClickHouse/ch-go/proto"
	"github.com/ClickHouse/clickhouse-go/v2/lib/column"
	"github.com/google/uuid"

	"kubeaudits.io/kube-audits/pkg/internal/clickhouse/sqltext"
	"kubeaudits.io/kube-audits/pkg/record"
)

// Block turns records into the driver's columns, one column at a time. It keeps its buffers for the next.
type Block struct {
	rows    []row
	scratch []byte
	texts   []string

	dictionary *proto.ColLowCardinality[string]
	encoded    proto.Buffer
	source     bytes.Reader
	reader     *proto.Reader
}

// NewBlock returns an empty one.
func NewBlock() *Block {
	b := &Block{dictionary: new(proto.ColStr).LowCardinality()}
	b.reader = proto.NewReader(&b.source)
	return b
}

// Fill appends the records to columns that are in the order of InsertedColumns. If ArrivalColumn follows those, it
// gets each record's Arrival.
func (b *Block) Fill(columns []column.Interface, records []*record.Record) (err error) {
	b.rows = append(b.rows[:0], make([]row, len(records))...)
	for i, r := range records {
		b.scratch = b.rows[i].pack(r, b.scratch)
	}
	for i, w := range writers {
		err = errors.Join(err, w.write(b, columns[i]))
	}
	if len(columns) > len(writers) {
		err = errors.Join(err, arrivalWriter.write(b, columns[len(writers)]))
	}
	return err
}

// ArrivalColumn is filled by ClickHouse, unless an insert names it.
const ArrivalColumn = "minus_arrival"

var arrivalWriter = numberWriter(ArrivalColumn, func(r *row) int64 { return -r.Arrival })

type writer struct {
	name  string
	write func(*Block, column.Interface) error
}

var writers = func() []writer {
	all := []writer{
		numberWriter("time_us", func(r *row) int64 { return r.Time }),
		numberWriter("id", func(r *row) uint64 { return r.ID }),
		numberWriter("size_kib", (*row).sizeKiB),
		numberWriter("flags", func(r *row) uint8 { return r.flags }),
		numberWriter("duration_us", func(r *row) int64 { return r.duration }),
		numberWriter("code", func(r *row) int32 { return r.Code }),
		numberWriter("audit_uuid", func(r *row) uuid.UUID { return r.auditUUID }),
		textWriter(textField{name: "address_tokens", of: func(r *row) *string { return &r.addresses }}),
		textWriter(textField{name: "uri_rest", of: func(r *row) *string { return &r.uriRest }}),
		packedWriter("details", (*row).appendDetails),
		packedWriter("bodies", (*row).appendBodies),
	}
	for _, field := range detailFields {
		if field.searched {
			all = append(all, textWriter(field))
		}
	}
	return all
}()

// InsertedColumns are those that every insert names.
var InsertedColumns = strings.Join(sqltext.Map(writers, func(w writer) string { return w.name }), ", ")

func numberWriter[T any](name string, value func(*row) T) writer {
	return writer{name, func(b *Block, target column.Interface) error {
		values := make([]T, len(b.rows))
		for i := range b.rows {
			values[i] = value(&b.rows[i])
		}
		_, err := target.Append(values)
		return err
	}}
}

// packedWriter builds each value in the block's scratch buffer, from which the column copies it.
func packedWriter(name string, pack func(*row, []byte) []byte) writer {
	return writer{name, func(b *Block, target column.Interface) error {
		for i := range b.rows {
			b.scratch = pack(&b.rows[i], b.scratch[:0])
			if err := target.AppendRow(&b.scratch); err != nil {
				return err
			}
		}
		return nil
	}}
}

func textWriter(c textField) writer {
	return writer{c.name, func(b *Block, target column.Interface) error {
		b.texts = b.texts[:0]
		for i := range b.rows {
			b.texts = append(b.texts, *c.of(&b.rows[i]))
		}
		if _, ok := target.(*column.LowCardinality); !ok {
			_, err := target.Append(b.texts)
			return err
		}
		// The driver would box each value and hash it twice, which was a fifth of all the work of ingest.
		// It takes a whole column in the wire format, though, and its own encoder has typed columns.
		b.dictionary.Values = b.texts
		if err := b.dictionary.Prepare(); err != nil {
			return err
		}
		b.encoded.Reset()
		b.dictionary.EncodeColumn(&b.encoded)
		b.source.Reset(b.encoded.Buf)
		return target.Decode(b.reader, len(b.texts))
	}}
}
