package internal_test

import (
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// docs/architecture.md says what each room must not know.
func TestNoRoomImportsWhatItMustNotKnow(t *testing.T) {
	const module = "github.com/oortbft/oort/"
	listing, err := exec.CommandContext(t.Context(), "go", "list", "-f", `{{.ImportPath}} {{join .Imports " "}}`, module+"...").Output()
	require.NoError(t, err)
	for room, unknown := range map[string]string{
		`^protocol`:                                        `cometbft|libp2p|^(time|os|net)$|^consensus`,
		`^consensus/internal/assembly$`:                    `^time$|^internal/link$|pace|bodies|catchup|rounds`,
		`^consensus/internal/bodies$`:                      `rounds|pace|assembly`,
		`^consensus/internal/catchup$`:                     `rounds|acs|pace|bodies`,
		`^consensus/internal/sketch$`:                      `rounds|pace|bodies|^time$|^internal/link$`,
		`^consensus/internal/pace$`:                        `rounds|ballots|journal|cometbft|^internal/(link|message)$`,
		`^consensus/internal/voter$`:                       `^internal/link$|catchup|records`,
		`^consensus/internal/chain$`:                       `peers|outbound|application`,
		`^consensus/internal/(proposing|application)$`:     `peers|outbound|signing|^internal/link$`,
		`^consensus/internal/signing$`:                     `^consensus|^internal/(link|message)$`,
		`^consensus/internal/(outbound|peers)$`:            `application|signing|voter`,
		`^consensus/internal/report$`:                      `rounds|peers|voter`,
		`^consensus/internal/`:                             `^consensus$`,
		`^node/internal/(settings|genesisfile|keys)$`:      `^node$|datadir|application|offline|^consensus|^p2p`,
		`^node/internal/datadir$`:                          `^node$|application|offline|^consensus|^p2p`,
		`^node/internal/application$`:                      `^node$|datadir|offline|^consensus|^p2p`,
		`^node/internal/signing$`:                          `^node$|datadir|application|offline`,
		`^node/internal/offline$`:                          `^node$|^consensus|^p2p`,
		`^testnet/internal/`:                               `^testnet(/check|/chaos|/bench)?$`,
		`^testnet/internal/homes$`:                         `^testnet|^os/exec$|^net$`,
		`^testnet/internal/(portrange|process|dashboard)$`: `^(testnet|node|consensus)|cometbft`,
		`^testnet/internal/machine$`:                       `/proxy$|outage|^(node|consensus)|cometbft`,
		`^testnet/internal/(disk|abciproxy|faulty)$`:       `^testnet`,
		`^testnet/internal/proxy$`:                         `machine|process|^(node|consensus)|cometbft`,
		`^testnet/internal/outage$`:                        `^(testnet|node|consensus|net)|/rpc`,
		`^internal/[a-z]+$`:                                `^(consensus|node)`,
	} {
		found := false
		for line := range strings.Lines(strings.ReplaceAll(string(listing), module, "")) {
			if fields := strings.Fields(line); regexp.MustCompile(room).MatchString(fields[0]) {
				found = true
				for _, imported := range fields[1:] {
					require.NotRegexp(t, unknown, imported, "%s imports it", fields[0])
				}
			}
		}
		require.True(t, found, "no package matches %s", room)
	}
}
