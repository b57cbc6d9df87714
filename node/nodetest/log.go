package nodetest

import (
	"bytes"
	"strings"
	"sync"

	"github.com/go-kit/log/term"
)

const tailLines = 25

type logBuffer struct {
	mu    sync.Mutex
	lines bytes.Buffer
}

func (b *logBuffer) Write(line []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.lines.Write(line)
}

func (b *logBuffer) text() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.lines.String()
}

func (b *logBuffer) tail() string {
	lines := strings.SplitAfter(b.text(), "\n")
	return strings.Join(lines[max(0, len(lines)-tailLines):], "")
}

func noColor(...any) term.FgBgColor { return term.FgBgColor{} }
