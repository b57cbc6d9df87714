package abciproxy

import (
	"bytes"
	"io"
	"net"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"
)

func TestOnlyBothAnswersToOneBlockAreADispute(t *testing.T) {
	answers := NewAnswers()
	ask := func(name, hash string, status abci.ResponseProcessProposal_ProposalStatus) {
		var there, back bytes.Buffer
		require.NoError(t, abci.WriteMessage(abci.ToRequestFlush(), &there))
		require.NoError(t, abci.WriteMessage(abci.ToRequestProcessProposal(&abci.RequestProcessProposal{Height: 7,
			Hash: []byte(hash)}), &there))
		require.NoError(t, abci.WriteMessage(abci.ToResponseProcessProposal(&abci.ResponseProcessProposal{Status: status}),
			&back))
		requests, responses := answers.Watch(name)
		_, _ = io.Copy(requests, iotest.OneByteReader(&there))
		_, _ = io.Copy(responses, &back)
	}
	ask("a", "x", abci.ResponseProcessProposal_ACCEPT)
	ask("b", "x", abci.ResponseProcessProposal_ACCEPT)
	ask("a", "y", abci.ResponseProcessProposal_REJECT)
	ask("b", "y", abci.ResponseProcessProposal_REJECT)
	ask("c", "x", abci.ResponseProcessProposal_REJECT)
	count, disputes := answers.Heard()
	require.Equal(t, 5, count)
	require.Equal(t, []string{"at height 7 the application of a accepted block 78, and then that of c rejected it"},
		disputes)
}

func TestASlowProxyHoldsCallsBack(t *testing.T) {
	const delay = 200 * time.Millisecond
	app, err := net.Listen("tcp4", "127.0.0.1:0")
	require.NoError(t, err)
	defer app.Close()
	proxy, err := New(app.Addr().String(), func() bool { return true },
		func() (io.Writer, io.Writer) { return io.Discard, io.Discard })
	require.NoError(t, err)
	defer proxy.Close()
	proxy.Slow(delay)
	node, err := net.Dial("tcp4", strings.TrimPrefix(proxy.Address(), "tcp://"))
	require.NoError(t, err)
	began := time.Now()
	_, err = node.Write([]byte("call"))
	require.NoError(t, err)
	require.NoError(t, node.Close())
	served, err := app.Accept()
	require.NoError(t, err)
	heard, err := io.ReadAll(served)
	require.NoError(t, err)
	require.Equal(t, "call", string(heard))
	require.GreaterOrEqual(t, time.Since(began), delay)
}

func FuzzAnswers(f *testing.F) {
	f.Add([]byte{3, 0x8a, 1, 0}, []byte{3, 0x92, 1, 0})
	f.Add([]byte{0xff, 0xff, 0xff, 0xff, 0x7f, 1}, bytes.Repeat([]byte{0xff}, 12))
	f.Fuzz(func(t *testing.T, there, back []byte) {
		requests, responses := NewAnswers().Watch("a")
		for writer, data := range map[io.Writer][]byte{requests: there, responses: back} {
			written, err := writer.Write(data)
			require.NoError(t, err)
			require.Equal(t, len(data), written)
		}
	})
}
