package statesync

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	cmtconfig "github.com/cometbft/cometbft/config"
	"github.com/cometbft/cometbft/light"
	"github.com/cometbft/cometbft/proxy"
	sm "github.com/cometbft/cometbft/state"
	cmtstatesync "github.com/cometbft/cometbft/statesync"
	"github.com/cometbft/cometbft/types"
)

const (
	// settleTime is how long other peers' offers have to arrive after the first.
	settleTime = time.Second
	// minDiscovery is how long to look for a snapshot when discovery_time is zero.
	minDiscovery  = 5 * time.Second
	verifyTimeout = 30 * time.Second
	forever       = 100 * 365 * 24 * time.Hour
)

const noSnapshotRemedy = "add a peer whose application makes snapshots, " +
	"or set statesync.enable = false to fetch every block"

// A setback ends the attempt at one snapshot, and not the sync.
type setback struct {
	reason error
	// retryAfter is when that snapshot is worth another try.
	retryAfter time.Duration
}

func (s *setback) Error() string { return s.reason.Error() }

// A syncer is one run of Sync.
type syncer struct {
	*Service
	verdicts
	config *cmtconfig.StateSyncConfig
	light  cmtstatesync.StateProvider
}

// Sync restores the application from a peer's snapshot. It returns the state and commit at the
// snapshot's height, for the caller to store. While there is no snapshot it says so every
// discovery_time, or gives up if that is zero.
func (s *Service) Sync(
	ctx context.Context, config *cmtconfig.StateSyncConfig, genesis sm.State,
) (sm.State, *types.Commit, error) {
	if err := config.ValidateBasic(); err != nil {
		return sm.State{}, nil, fmt.Errorf("in the [statesync] settings: %w", err)
	}
	trust := light.TrustOptions{Period: config.TrustPeriod, Height: config.TrustHeight, Hash: config.TrustHashBytes()}
	startCtx, cancel := context.WithTimeout(ctx, verifyTimeout)
	defer cancel()
	client, err := cmtstatesync.NewLightClientStateProvider(startCtx, genesis.ChainID, genesis.Version,
		genesis.InitialHeight,
		config.RPCServers, trust, s.logger.With("module", "light"))
	if err != nil {
		return sm.State{}, nil, fmt.Errorf("starting the light client for state sync: %w; check rpc_servers, "+
			"trust_height and trust_hash", err)
	}
	return s.syncWith(ctx, config, client)
}

func (s *Service) syncWith(
	ctx context.Context, config *cmtconfig.StateSyncConfig, client cmtstatesync.StateProvider,
) (sm.State, *types.Commit, error) {
	y := &syncer{Service: s, config: config, light: client, verdicts: verdicts{
		notBefore: map[[sha256.Size]byte]time.Time{}, rejectedFormats: map[uint32]bool{},
		rejectedPeers: map[string]bool{}, strikes: map[string]int{},
	}}
	for {
		one, err := y.discover(ctx)
		if err != nil {
			return sm.State{}, nil, err
		}
		state, commit, err := y.try(ctx, one)
		failed, isSetback := errors.AsType[*setback](err)
		if !isSetback {
			return state, commit, err
		}
		if ctx.Err() != nil {
			return sm.State{}, nil, ctx.Err()
		}
		s.logger.Info("Gave up a snapshot", "height", one.Height, "format", one.Format, "reason", failed.Error())
		y.setAside(one, failed.retryAfter)
	}
}

// discover waits for a snapshot that is worth trying.
func (y *syncer) discover(ctx context.Context) (*snapshot, error) {
	poll := time.NewTicker(pollInterval)
	defer poll.Stop()
	began := time.Now()
	askedAt, emptyAt := began, began
	for y.askForOffers(true); ; {
		again := time.Since(askedAt) >= 2*settleTime
		if again {
			askedAt = time.Now()
		}
		peers := y.askForOffers(again)
		one, offered := y.best()
		if one != nil && time.Since(emptyAt) >= settleTime {
			return one, nil
		}
		if one == nil {
			emptyAt = time.Now()
		}
		if one == nil && time.Since(began) >= max(y.config.DiscoveryTime, minDiscovery) {
			problem := fmt.Sprintf("no snapshot is on offer from %d peers", peers)
			if offered > 0 {
				problem = fmt.Sprintf("none of the %d snapshots on offer from %d peers can be used", offered, peers)
			}
			if y.config.DiscoveryTime == 0 {
				return nil, fmt.Errorf("state sync: %s: %s", problem, noSnapshotRemedy)
			}
			y.logger.Warn("State sync is waiting: "+problem, "remedy", noSnapshotRemedy)
			began = time.Now()
		}
		select {
		case <-poll.C:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// try has the light client vouch for everything before the application sees anything.
func (y *syncer) try(ctx context.Context, one *snapshot) (sm.State, *types.Commit, error) {
	verifyCtx, cancel := context.WithTimeout(ctx, verifyTimeout)
	defer cancel()
	state, err := y.light.State(verifyCtx, one.Height)
	var commit *types.Commit
	if err == nil {
		commit, err = y.light.Commit(verifyCtx, one.Height)
	}
	if err != nil {
		err = fmt.Errorf("the light client cannot verify height %d: %w", one.Height, err)
		if errors.Is(err, light.ErrNoWitnesses) || errors.Is(err, light.ErrLightClientAttack) {
			return sm.State{}, nil, fmt.Errorf("%w; check statesync.rpc_servers", err)
		}
		// The two blocks after it may not exist yet.
		return sm.State{}, nil, &setback{err, minDiscovery}
	}

	y.logger.Info("Restoring a snapshot", "height", one.Height, "format", one.Format, "chunks", one.Chunks)
	for err = errStartOver; errors.Is(err, errStartOver) && ctx.Err() == nil; {
		err = y.offer(one, state.AppHash)
		if err == nil {
			err = y.restore(ctx, one)
		}
	}
	if err == nil {
		err = y.checkApp(state)
	}
	if err != nil {
		return sm.State{}, nil, err
	}
	y.logger.Info("Restored a snapshot", "height", one.Height)
	return state, commit, nil
}

func (y *syncer) checkApp(state sm.State) error {
	info, err := y.query.Info(context.Background(), proxy.RequestInfo)
	if err != nil {
		return fmt.Errorf("asking the application what it restored: %w", err)
	}
	if info.LastBlockHeight != state.LastBlockHeight || !bytes.Equal(info.LastBlockAppHash, state.AppHash) {
		return fmt.Errorf("the application restored height %d with hash %X, but the chain has hash %X at height %d: "+
			"the snapshot was false and the application did not notice; clear its data and sync from other peers",
			info.LastBlockHeight, info.LastBlockAppHash, state.AppHash, state.LastBlockHeight)
	}
	if want := state.Version.Consensus.App; info.AppVersion != want {
		return fmt.Errorf("the application has version %d, but the chain has %d at the snapshot's height: "+
			"run that version", info.AppVersion, want)
	}
	return nil
}
