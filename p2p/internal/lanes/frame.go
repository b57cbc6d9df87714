package lanes

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"runtime"
	"runtime/metrics"
)

// ioBufferBytes is the most that is gathered into one write, and the most that is allocated for a
// frame on the word of its length alone.
const ioBufferBytes = 64 << 10

// A frame on the wire is its length in four bytes, big-endian, and then its bytes.
const frameHeaderBytes = 4

// ErrFrameTooLong is the sender's fault.
var ErrFrameTooLong = errors.New("frame too long")

// AppendFrame adds a frame's wire form.
func AppendFrame(buffer, frame []byte) []byte {
	return append(binary.BigEndian.AppendUint32(buffer, uint32(len(frame))), frame...)
}

// writeFrames writes small frames together, and large ones without copying them.
func writeFrames(w *bufio.Writer, frames [][]byte) error {
	for _, frame := range frames {
		// A bufio.Writer keeps its first error for Flush.
		_, _ = w.Write(binary.BigEndian.AppendUint32(w.AvailableBuffer(), uint32(len(frame))))
		_, _ = w.Write(frame)
	}
	return w.Flush()
}

// ReadFrame asks for the limit only once the frame's length has arrived, since it may have changed
// during the wait.
func ReadFrame(r io.Reader, limit func() int) ([]byte, error) {
	var header [frameHeaderBytes]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return nil, err
	}
	claimed := int64(binary.BigEndian.Uint32(header[:]))
	if most := limit(); claimed > int64(most) {
		return nil, fmt.Errorf("%w: %d bytes, and the limit is %d", ErrFrameTooLong, claimed, most)
	}
	size := int(claimed)
	frame := make([]byte, min(size, ioBufferBytes))
	for filled := 0; ; {
		if _, err := io.ReadFull(r, frame[filled:]); err != nil {
			return nil, err
		}
		filled = len(frame)
		if filled == size {
			return frame, nil
		}
		makeRoom(min(size, 4*filled))
		grown := make([]byte, min(size, 4*filled))
		copy(grown, frame)
		frame = grown
	}
}

// makeRoom collects garbage before a buffer that is large beside all else in the heap. Left to its pace, the
// collector lets several such frames pile up. The work is in proportion to the heap, and so to what the peer has sent.
func makeRoom(buffer int) {
	const large = 32 << 20
	if buffer < large {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	if live[0].Value.Uint64() < 4*uint64(buffer) {
		runtime.GC()
	}
}
