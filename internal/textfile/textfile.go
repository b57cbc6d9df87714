// Package textfile reads text files as editors and shells save them, and replaces them in one step.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// Read returns a file's text as UTF-8 with plain line feeds and no byte-order mark.
func Read(path string) ([]byte, error) {
	raw, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	text, err := decode(raw)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

func decode(text []byte) ([]byte, error) {
	if wide, width := wideEncoding(text); wide != nil {
		if len(text)%width != 0 {
			return nil, errors.New("the file ends in the middle of a character: save it again as UTF-8")
		}
		var err error
		if text, err = wide.NewDecoder().Bytes(text); err != nil {
			return nil, err
		}
	}
	if !utf8.Valid(text) {
		// A legacy code page does not say which one it is.
		number := 0
		for line := range bytes.Lines(text) {
			if number++; !utf8.Valid(line) {
				break
			}
		}
		return nil, fmt.Errorf("line %d is not UTF-8: save the file as UTF-8", number)
	}
	text = bytes.TrimLeft(text, "\ufeff")
	if bytes.IndexByte(text, '\r') >= 0 {
		text = bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
		text = bytes.ReplaceAll(text, []byte("\r"), []byte("\n"))
	}
	return text, nil
}

// wideEncoding recognises UTF-16 and UTF-32 by their mark, or by the zeros around a first ASCII character.
func wideEncoding(text []byte) (wide encoding.Encoding, width int) {
	starts := func(mark string) bool { return bytes.HasPrefix(text, []byte(mark)) }
	switch {
	case starts("\xff\xfe\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM), 4
	case starts("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM), 4
	case starts("\xff\xfe"), len(text) > 1 && text[0] != 0 && text[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), 2
	case starts("\xfe\xff"), len(text) > 1 && text[0] == 0 && text[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), 2
	}
	return nil, 1
}
