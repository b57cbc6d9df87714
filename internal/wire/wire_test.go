package wire

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestMalformedInputIsAnErrorThatSaysWhy(t *testing.T) {
	for reason, c := range map[string]struct {
		data []byte
		read func(*Reader)
	}{
		"cut short":                   {[]byte{3, 'a'}, func(r *Reader) { r.Bytes(10) }},
		"over the limit of 2":         {[]byte{3, 'a', 'b', 'c'}, func(r *Reader) { r.Bytes(2) }},
		"bad varint":                  {[]byte{0x81, 0x00}, func(r *Reader) { r.Uint() }},
		"neither 0 nor 1":             {[]byte{2}, func(r *Reader) { r.Bool() }},
		"longer than its message":     {[]byte{2, 0, 0, 0}, func(r *Reader) { r.Count(10, 2) }},
		"1 bytes after the end":       {[]byte{1, 1}, func(r *Reader) { r.Byte() }},
		"200 is over the limit of 99": {[]byte{0xc8, 0x01}, func(r *Reader) { r.Int(99); r.Hash() }},
	} {
		r := NewReader(c.data)
		c.read(r)
		require.ErrorIs(t, r.Finish(), ErrMalformed)
		require.ErrorContains(t, r.Finish(), reason)
	}
}

func FuzzAValueHasOneEncoding(f *testing.F) {
	f.Add([]byte{0xac, 0x02, 1, 2, 'h', 'i', 7})
	f.Fuzz(func(t *testing.T, data []byte) {
		r := NewReader(data)
		var w Writer
		w.Uint(r.Uint())
		w.Bool(r.Bool())
		w.Bytes(r.Bytes(100))
		w.Fixed(r.Rest())
		if r.Finish() == nil {
			require.Equal(t, data, []byte(w))
		}
	})
}
