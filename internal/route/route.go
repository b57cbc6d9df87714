// Package route numbers the parts of each primitive under protocol/. A message is a path of
// varints, one for each level of nesting, and then a body. The numbers are wire format, and the
// adversaries of the tests and experiments read them too.
package route

// A-Cast. The body is the index of the broadcast's sender, then a value or digest.
const (
	CastSend = iota
	CastEcho
	CastReady
	CastFetch
	CastValue
	CastAffirm // a READY for what its sender has echoed
)

// Gather.
const (
	GatherSet = iota
	GatherUnion
)

// The hash A-VSS.
const (
	HashCommitment = iota
	HashShares
	HashOpenings
	HashListening // its sender keeps openings from now on
)

// The statistical A-VSS, after the index of the dealer.
const (
	DealingRow = iota
	DealingSignatures
	DealingReceipt
	DealingChallenge
	DealingApproval
	DealingClique
	DealingShow
	DealingVerdict
)

// The coin.
const (
	CoinSharing = iota
	CoinAttach
	CoinSet
	CoinReady
	CoinTerm
)

// The keyed coin.
const (
	KeyedSharing = iota
	KeyedAttach
	KeyedGather
)

// The sharing of keys.
const (
	KeyCommitment = iota
	KeySeed
	KeyOpening
	KeyListening // its sender keeps openings from now on
)

// The cover gather.
const (
	CoverBack = iota
	CoverConfirm
	CoverClose
	CoverAck
	CoverReport
)

// Reached stands in place of a phase or iteration number, which start at 1, to announce one.
const Reached = 0

// An iteration of the binary A-BA, after its number.
const (
	IterationInput = iota
	IterationVote
	IterationRevote
	IterationCoin
)

// The multi-valued A-BA, and the concurrent A-BA over any domain.
const (
	MultiReduction = iota
	MultiBinary
)

// The reduction from many values to a bit. Each stage has an opening and a closing message.
const (
	ReductionInit = iota
	ReductionEcho
	ReductionFirstSupport
	ReductionFirstPick
	ReductionSecondSupport
	ReductionSecondPick
)

// The binary concurrent A-BA.
const (
	ConcurrentEstimate = iota
	ConcurrentReply
	ConcurrentDone
	ConcurrentJoin
	ConcurrentMain
	ConcurrentHold
	ConcurrentBack
	ConcurrentSuggest
)

// A phase of the main protocol, after its number.
const (
	PhaseTruncated = iota
	PhaseContinue
	PhaseVector
	PhaseSet
	PhaseElect
	PhaseAdopt
)

// ACS.
const (
	SubsetProposal = iota
	SubsetGather
	SubsetAgreement
)

// MaxBytes bounds the path of any message, with the indices at the start of its body.
const MaxBytes = 64
