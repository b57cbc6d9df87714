package textfile

import (
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/require"
)

var savedForms = map[string]string{
	"plain":               "aé\nb",
	"mark":                "\xef\xbb\xbfaé\nb",
	"CRLF":                "aé\r\nb",
	"CR":                  "aé\rb",
	"UTF-16 little":       "\xff\xfea\x00\xe9\x00\r\x00\n\x00b\x00",
	"UTF-16 big":          "\xfe\xff\x00a\x00\xe9\x00\n\x00b",
	"UTF-16 with no mark": "a\x00\xe9\x00\n\x00b\x00",
	"UTF-32":              "\xff\xfe\x00\x00a\x00\x00\x00\xe9\x00\x00\x00\n\x00\x00\x00b\x00\x00\x00",
}

func TestEveryFormReadsTheSame(t *testing.T) {
	for name, raw := range savedForms {
		text, err := decode([]byte(raw))
		require.NoError(t, err, name)
		require.Equal(t, "aé\nb", string(text), name)
	}
}

func TestUnknownEncodingsAreNotGuessed(t *testing.T) {
	_, err := decode([]byte("a\ncaf\xe9\nb"))
	require.ErrorContains(t, err, "line 2 is not UTF-8")
	_, err = decode([]byte("\xff\xfea\x00b"))
	require.ErrorContains(t, err, "middle of a character")
}

func FuzzDecode(f *testing.F) {
	for _, raw := range savedForms {
		f.Add([]byte(raw))
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		if text, err := decode(raw); err == nil {
			require.True(t, utf8.Valid(text))
			require.NotContains(t, string(text), "\r")
		}
	})
}
