package node

import (
	"context"

	"github.com/oortbft/oort/node/internal/offline"
)

// Rollback takes a stopped node's state back by one block, and returns the height and application hash
// that it is left with. The next start executes that block again, once the application has been
// rolled back too; the built-in kv is, here. With hard, the block is deleted as well, and fetched again.
//
// What the validator has signed is never rolled back.
func Rollback(config *Config, hard bool) (height int64, appHash []byte, err error) {
	return RollbackBlocks(config, 1, hard)
}

// RollbackBlocks is Rollback by count blocks. More than one needs hard.
func RollbackBlocks(config *Config, count int64, hard bool) (height int64, appHash []byte, err error) {
	return offline.Rollback(config.internal(), count, hard)
}

// Reindex indexes a stopped node's blocks again, from one height to another. 0 stands for the first
// block, or for the last. It returns the heights that it took.
func Reindex(ctx context.Context, config *Config, from, to int64) (first, last int64, err error) {
	return offline.Reindex(ctx, config.internal(), from, to)
}

// Compact rewrites a stopped node's databases, which gives back the space of what was pruned.
func Compact(ctx context.Context, config *Config) error {
	return offline.Compact(ctx, config.internal())
}

// Inspect serves a stopped node's blocks, results and index on rpc.laddr until the context ends, with
// no application and no peers. It calls serving with the addresses.
func Inspect(ctx context.Context, config *Config, serving func(addresses []string)) error {
	return offline.Inspect(ctx, config.internal(), serving)
}

// ToCometBFT converts a stopped node's data, in place, so that CometBFT can go on from its last block:
// the databases to backend, and the index to CometBFT's layout. It returns that block's height. Oort can
// still run on the result, and an interrupted conversion can be run again.
//
// It refuses a node whose validator has signed anything past that block. CometBFT would not know what the
// validator is bound to there.
func ToCometBFT(ctx context.Context, config *Config, backend string) (height int64, err error) {
	return offline.ToCometBFT(ctx, config.internal(), backend)
}

// ResetState deletes a stopped node's blocks, state and index, and the built-in application's data. What
// the validator has signed stays, with the consensus log that holds its lock, so the node may sync the same
// chain again.
func ResetState(config *Config) error {
	return offline.ResetState(config.internal())
}

// UnsafeResetAll empties a stopped node's data directory and forgets what its validator has signed.
// On a chain that goes on, that validator may then sign twice. Keys and settings stay.
func UnsafeResetAll(config *Config) error {
	return offline.UnsafeResetAll(config.internal())
}

// UnsafeResetValidator forgets what a stopped node's validator has signed, and makes a key if it has none.
// On a chain that goes on, that validator may then sign twice.
func UnsafeResetValidator(config *Config) error {
	return offline.UnsafeResetValidator(config.internal())
}
