package outbound

import "maps"

// A source is remembered for firstMemory heights for each validator, since it can try each proposer in turn. That
// doubles each time, up to maxMemory.
const (
	firstMemory = 8
	maxMemory   = 64
)

// missedSources remembers the sources of what one peer has had to ask for, so that it can be sent more of theirs
// unasked. A validator that gave each peer another precommit or transaction could otherwise add a round trip to
// every height.
type missedSources struct {
	memories map[string]memory // by the source's address
}

type memory struct{ until, length int64 }

// note takes the source of something that the peer has asked for at a height.
func (s *missedSources) note(source []byte, height int64, validators int) {
	if s.memories == nil {
		s.memories = map[string]memory{}
	}
	if old := s.memories[string(source)]; height >= old.until {
		length := min(max(firstMemory*int64(validators), 2*old.length), maxMemory*int64(validators))
		s.memories[string(source)] = memory{height + length, length}
	}
}

// has says whether the peer is likely to lack what came from a source.
func (s *missedSources) has(source []byte, height int64) bool {
	return height < s.memories[string(source)].until
}

// hasAny says whether has holds for any source, and forgets those that ended long ago.
func (s *missedSources) hasAny(height int64) (found bool) {
	const forgottenAfter = 8 // lengths
	maps.DeleteFunc(s.memories, func(_ string, old memory) bool {
		found = found || height < old.until
		return height > old.until+forgottenAfter*old.length
	})
	return found
}
