package proxy

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

const (
	patience = 30 * time.Second
	silence  = 100 * time.Millisecond
)

// A rig is two nodes, of which 0 dials and 1 listens.
type rig struct {
	*Links
	t        *testing.T
	listener *net.TCPListener
}

func newRig(t *testing.T, shape Shape) rig {
	listener, err := net.ListenTCP("tcp4", loopback(0))
	require.NoError(t, err)
	t.Cleanup(func() { listener.Close() })
	f, err := New([]int{0, listener.Addr().(*net.TCPAddr).Port}, shape, 1)
	require.NoError(t, err)
	t.Cleanup(f.Close)
	return rig{f, t, listener}
}

func (r rig) adopt(conn net.Conn, err error) net.Conn {
	require.NoError(r.t, err)
	r.t.Cleanup(func() { conn.Close() })
	require.NoError(r.t, conn.SetDeadline(time.Now().Add(patience)))
	return conn
}

func (r rig) dial() net.Conn { return r.adopt(net.DialTCP("tcp4", nil, loopback(r.Port(0, 1)))) }

func (r rig) accept() net.Conn {
	require.NoError(r.t, r.listener.SetDeadline(time.Now().Add(patience)))
	return r.adopt(r.listener.Accept())
}

func (r rig) cut(from, to int, cut bool) { r.Reshape(from, to, func(s *Shape) { s.Cut = cut }) }

func (r rig) send(conn net.Conn, text string) {
	_, err := io.WriteString(conn, text)
	require.NoError(r.t, err)
}

func (r rig) expect(conn net.Conn, text string) {
	got := make([]byte, len(text))
	_, err := io.ReadFull(conn, got)
	require.NoError(r.t, err)
	require.Equal(r.t, text, string(got))
}

func (r rig) expectSilence(conn net.Conn) {
	require.NoError(r.t, conn.SetReadDeadline(time.Now().Add(silence)))
	_, err := conn.Read(make([]byte, 1))
	require.ErrorIs(r.t, err, os.ErrDeadlineExceeded)
	require.NoError(r.t, conn.SetReadDeadline(time.Now().Add(patience)))
}

func TestCutHoldsOneDirectionAndItsClose(t *testing.T) {
	r := newRig(t, Shape{})
	caller := r.dial()
	callee := r.accept()
	r.cut(0, 1, true)
	r.send(callee, "back")
	r.expect(caller, "back")
	r.send(caller, "forth")
	require.NoError(t, caller.Close())
	r.expectSilence(callee)

	r.cut(0, 1, false)
	rest, err := io.ReadAll(callee)
	require.NoError(t, err)
	require.Equal(t, "forth", string(rest))
}

func TestCutSwallowsNewConnections(t *testing.T) {
	r := newRig(t, Shape{})
	r.cut(1, 0, true)
	caller := r.dial()
	r.send(caller, "hello")
	r.expectSilence(caller)
	require.NoError(t, r.listener.SetDeadline(time.Now().Add(silence)))
	_, err := r.listener.Accept()
	require.ErrorIs(t, err, os.ErrDeadlineExceeded)

	r.cut(1, 0, false)
	r.expect(r.accept(), "hello")
}

func TestAbandonedCallIsNotKept(t *testing.T) {
	r := newRig(t, Shape{Cut: true})
	caller := r.dial()
	require.NoError(t, caller.(*net.TCPConn).CloseWrite())
	_, err := caller.Read(make([]byte, 1))
	require.ErrorIs(t, err, io.EOF)
}

func TestStreamSurvivesEveryChangeOfShape(t *testing.T) {
	r := newRig(t, Shape{})
	caller := r.dial()
	callee := r.accept()
	sent := make([]byte, 3*windowBytes)
	_, _ = rand.NewChaCha8([32]byte{1}).Read(sent)
	shapes := []Shape{
		{Cut: true}, {}, {Jitter: 5 * time.Millisecond}, {}, {Bandwidth: 50 << 20}, {Delay: 3 * time.Millisecond}, {},
	}
	go func() {
		defer caller.Close()
		for offset, step := 0, 0; offset < len(sent); offset, step = offset+8192, step+1 {
			r.Reshape(0, 1, func(s *Shape) { *s = shapes[step/4%len(shapes)] })
			// A write blocks on a cut wire whose window is full, and only this goroutine would heal it.
			heal := time.AfterFunc(100*time.Millisecond, func() { r.cut(0, 1, false) })
			_, _ = caller.Write(sent[offset : offset+8192])
			heal.Stop()
		}
		r.cut(0, 1, false)
	}()
	received, err := io.ReadAll(callee)
	require.NoError(t, err)
	require.True(t, bytes.Equal(sent, received))
	require.EqualValues(t, len(sent), r.Carried())
}

func TestNothingArrivesEarly(t *testing.T) {
	for name, shape := range map[string]Shape{"delay": {Delay: 200 * time.Millisecond}, "bandwidth": {Bandwidth: 5000}} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, shape)
			caller := r.dial()
			callee := r.accept()
			text, start := string(make([]byte, 1000)), time.Now()
			r.send(caller, text)
			r.expect(callee, text)
			require.GreaterOrEqual(t, time.Since(start), 200*time.Millisecond)
		})
	}
}

func TestAResetEndsConnectionsAndLeavesTheLink(t *testing.T) {
	r := newRig(t, Shape{})
	for range 2 {
		near, far := r.dial(), r.accept()
		r.Reset(func(from, _ int) bool { return from == 1 })
		r.send(near, "still up")
		r.expect(far, "still up")
		r.Reset(func(from, _ int) bool { return from == 0 })
		for _, conn := range []net.Conn{near, far} {
			_, err := conn.Read(make([]byte, 1))
			require.Error(t, err)
			require.NotErrorIs(t, err, os.ErrDeadlineExceeded)
		}
	}
}

func TestAHoldKeepsWhatANodeSendsAndLosesNothing(t *testing.T) {
	r := newRig(t, Shape{})
	caller := r.dial()
	callee := r.accept()
	r.Hold(0, time.Now())
	r.send(caller, "first")
	r.send(callee, "back")
	r.expect(caller, "back")
	r.expectSilence(callee)

	require.Eventually(t, func() bool {
		r.Hold(0, time.Now())
		return r.Carried() == int64(len("backfirst"))
	}, patience, time.Millisecond)
	r.send(caller, "second")
	r.expect(callee, "first")
	r.expectSilence(callee)
	r.Release(0)
	r.expect(callee, "second")
}

func TestANodesLinksShareItsUpload(t *testing.T) {
	l, err := New([]int{0, 0, 0}, Shape{}, 1)
	require.NoError(t, err)
	defer l.Close()
	l.LimitUpload(1)
	data := make([]byte, 3600)
	first, second, others := l.wires[0][1].dispatch(data), l.wires[0][2].dispatch(data), l.wires[1][2].dispatch(data)
	require.Equal(t, time.Hour, second.left.Sub(first.left))
	require.True(t, others.left.Before(second.left))
}
