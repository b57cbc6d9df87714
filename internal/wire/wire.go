// Package wire is the binary encoding under Oort's messages and log: varints, and byte strings
// with a length in front. Reading never panics and never allocates on the word of the input.
package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// ErrMalformed is wrapped by every error of a Reader.
var ErrMalformed = errors.New("malformed encoding")

// A Writer is an encoding under construction. The zero value is empty.
type Writer []byte

// Byte appends one byte.
func (w *Writer) Byte(b byte) { *w = append(*w, b) }

// Bool appends one byte, 0 or 1.
func (w *Writer) Bool(b bool) {
	if b {
		w.Byte(1)
	} else {
		w.Byte(0)
	}
}

// Uint appends a varint.
func (w *Writer) Uint(n uint64) { *w = binary.AppendUvarint(*w, n) }

// Int appends a count or index, which must not be negative.
func (w *Writer) Int(n int) { w.Uint(uint64(n)) }

// Int64 appends a height or amount, which must not be negative.
func (w *Writer) Int64(n int64) { w.Uint(uint64(n)) }

// Fixed appends bytes whose length the reader knows.
func (w *Writer) Fixed(b []byte) { *w = append(*w, b...) }

// Bytes appends a length and the bytes.
func (w *Writer) Bytes(b []byte) {
	w.Int(len(b))
	w.Fixed(b)
}

// A Reader decodes untrusted bytes. After the first error every read returns a zero value, so
// callers check once, with Finish. The slices it returns share memory with its input.
type Reader struct {
	rest []byte
	err  error
}

// NewReader reads from data.
func NewReader(data []byte) *Reader { return &Reader{rest: data} }

// Fail records why the input is malformed, unless an earlier reason stands.
func (r *Reader) Fail(reason string) {
	if r.err == nil {
		r.err = fmt.Errorf("%w: %s", ErrMalformed, reason)
		r.rest = nil
	}
}

// Err is the first error so far.
func (r *Reader) Err() error { return r.err }

// Len is the number of unread bytes.
func (r *Reader) Len() int { return len(r.rest) }

// Finish reports the first error, or bytes left over.
func (r *Reader) Finish() error {
	if len(r.rest) > 0 {
		r.Fail(fmt.Sprintf("%d bytes after the end", len(r.rest)))
	}
	return r.err
}

// Fixed reads n bytes. It returns nil if there are fewer.
func (r *Reader) Fixed(n int) []byte {
	if n < 0 || n > len(r.rest) {
		r.Fail("cut short")
		return nil
	}
	b := r.rest[:n:n]
	r.rest = r.rest[n:]
	return b
}

// Hash reads 32 bytes.
func (r *Reader) Hash() (hash [32]byte) {
	copy(hash[:], r.Fixed(len(hash)))
	return hash
}

// Byte reads one byte.
func (r *Reader) Byte() byte {
	if b := r.Fixed(1); len(b) == 1 {
		return b[0]
	}
	return 0
}

// Bool reads a byte that must be 0 or 1.
func (r *Reader) Bool() bool {
	b := r.Byte()
	if b > 1 {
		r.Fail("a flag is neither 0 nor 1")
	}
	return b == 1
}

// Uint reads a varint in its shortest form, so that a value has one encoding.
func (r *Reader) Uint() uint64 {
	n, size := binary.Uvarint(r.rest)
	if size <= 0 || (size > 1 && r.rest[size-1] == 0) {
		r.Fail("bad varint")
		return 0
	}
	r.rest = r.rest[size:]
	return n
}

// Int64 reads a number from 0 to limit.
func (r *Reader) Int64(limit int64) int64 {
	n := r.Uint()
	if limit < 0 || n > uint64(limit) {
		r.Fail(fmt.Sprintf("%d is over the limit of %d", n, limit))
		return 0
	}
	return int64(n)
}

// Int reads a number from 0 to limit.
func (r *Reader) Int(limit int) int { return int(r.Int64(int64(limit))) }

// Count reads the length of a list of at most limit items that take at least itemBytes each.
// The items must fit in what is left, so the result is safe to allocate by.
func (r *Reader) Count(limit, itemBytes int) int {
	n := r.Int(limit)
	if n > len(r.rest)/itemBytes {
		r.Fail("a list is longer than its message")
		return 0
	}
	return n
}

// Bytes reads a byte string of at most limit bytes.
func (r *Reader) Bytes(limit int) []byte { return r.Fixed(r.Int(limit)) }

// Rest reads all that is left.
func (r *Reader) Rest() []byte { return r.Fixed(len(r.rest)) }
