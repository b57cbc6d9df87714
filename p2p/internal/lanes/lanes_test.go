package lanes

import (
	"bytes"
	"context"
	"io"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/link"
)

func TestAQueueWritesInOrderAndLeavesNoGap(t *testing.T) {
	const limit = 1000
	q := NewQueue()
	require.True(t, q.Push([]byte("first"), limit))
	require.True(t, q.Push(nil, limit))
	require.False(t, q.Push(make([]byte, limit), limit))
	require.False(t, q.Push([]byte("after the gap"), limit))

	var written bytes.Buffer
	ctx, stop := context.WithCancel(t.Context())
	require.NoError(t, q.Drain(ctx, &written, func(int) { stop() }))
	require.Equal(t, AppendFrame(AppendFrame(nil, []byte("first")), nil), written.Bytes())
	require.Zero(t, q.Bytes())
}

func TestTwoOfTheLongestBlockFitWhateverTheChainsLimit(t *testing.T) {
	const block = 50 << 20
	var limits Limits
	limits.SetMaxBlockBytes(1 << 20)
	limits.NoteFrame(link.Snapshots, block)
	require.Less(t, limits.Queue(link.Bulk), int64(block))
	limits.NoteFrame(link.Bulk, block)
	require.Greater(t, limits.Queue(link.Bulk), int64(2*block))
}

func TestAFramesLengthAloneAllocatesLittle(t *testing.T) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, err := ReadFrame(bytes.NewReader([]byte{0x40, 0, 0, 0, 1}), func() int { return 1 << 30 })
	runtime.ReadMemStats(&after)
	require.ErrorIs(t, err, io.ErrUnexpectedEOF)
	require.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(16<<20))
}

func FuzzFrame(f *testing.F) {
	f.Add(AppendFrame(nil, []byte("frame")))
	f.Add([]byte{0xff, 0xff, 0xff, 0xff})
	f.Fuzz(func(t *testing.T, data []byte) {
		if frame, err := ReadFrame(bytes.NewReader(data), func() int { return 1 << 20 }); err == nil {
			require.True(t, bytes.HasPrefix(data, AppendFrame(nil, frame)))
		}
	})
}
