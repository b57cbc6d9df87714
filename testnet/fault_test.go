package testnet

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// changedBy lists the directions between three nodes that a fault changes, as "from>to".
func changedBy(f Fault) (changed string, last Shape) {
	var directions []string
	for from := range 3 {
		for to := range 3 {
			var shape Shape
			f.reshape(from, to, &shape)
			if from != to && shape != (Shape{}) {
				directions, last = append(directions, fmt.Sprintf("%d>%d", from, to)), shape
			}
		}
	}
	return strings.Join(directions, " "), last
}

func TestFaultsReachTheRightLinks(t *testing.T) {
	cut := Shape{Cut: true}
	for text, want := range map[string]struct {
		directions string
		shape      Shape
	}{
		"partition 0,1 2":          {"0>2 1>2 2>0 2>1", cut},
		" Partition 0 , 1  node2 ": {"0>2 1>2 2>0 2>1", cut},
		"partition 1":              {"0>1 1>0 1>2 2>1", cut},
		"cut 2 0":                  {"0>2 2>0", cut},
		"cut 2 0 --one-way":        {"2>0", cut},
		"delay 1s":                 {"0>1 0>2 1>0 1>2 2>0 2>1", Shape{Delay: time.Second}},
		"delay 1s 1 --one-way":     {"1>0 1>2", Shape{Delay: time.Second}},
		"jitter 1s 0":              {"0>1 0>2 1>0 2>0", Shape{Jitter: time.Second}},
		"bandwidth 2KiB/s 0 1":     {"0>1 1>0", Shape{Bandwidth: 2048}},
		"bandwidth unlimited":      {},
		"kill all":                 {},
		"heal":                     {},
	} {
		f, err := ParseFault(text, 3)
		require.NoError(t, err)
		directions, shape := changedBy(f)
		require.Equal(t, want.directions, directions, text)
		require.Equal(t, want.shape, shape, text)
	}
}

var badFaults = map[string]string{
	"":                   "no fault given",
	"explode 1":          "unknown fault",
	"kill":               "name a node",
	"kill 4":             "numbered 0 to 3",
	"pause -1":           "numbered 0 to 3",
	"kill 1 --one-way":   "does not apply",
	"heal 1":             "takes no nodes",
	"partition":          "name the groups",
	"partition all":      "name the groups",
	"partition 0,1 1,2":  "named twice",
	"outage 1":           "moving|proposer|off",
	"cut 1":              "two ends",
	"cut 1 1":            "two different nodes",
	"delay 50":           "such as 50ms",
	"delay 1s --one-way": "sending node",
	"bandwidth 10Mb":     "bytes a second",
	"partiton 0 1":       `did you mean "partition"`,
	"slow-disk":          "slow-disk TIME",
	"slow-disk 1s":       "name a node",
	"set-power -1 0":     "voting power",
	"hostile rude 0":     "withhold",
	"reset 0 1 2":        "two for one link",
	"bandwidth 0":        "unlimited",
}

func TestBadFaultsAreExplained(t *testing.T) {
	for text, want := range badFaults {
		_, err := ParseFault(text, 4)
		require.ErrorContains(t, err, want, text)
	}
}

func FuzzParseFault(f *testing.F) {
	for text := range badFaults {
		f.Add(text)
	}
	f.Add("partition 0,1 2")
	f.Add("bandwidth 1MB 0 1 --one-way")
	f.Fuzz(func(t *testing.T, text string) {
		fault, err := ParseFault(text, 3)
		if err != nil {
			return
		}
		changedBy(fault)
		again, err := ParseFault(fault.String(), 3)
		require.NoError(t, err)
		require.Equal(t, fault, again)
	})
}

func TestTheWorldHalvesItsRoundTrips(t *testing.T) {
	world, err := ParseFault("delay world", 9)
	require.NoError(t, err)
	for ends, want := range map[[2]int]string{{0, 1}: "46ms", {2, 0}: "112.5ms", {5, 6}: "163ms",
		{0, 7}: "1ms", {8, 3}: "34ms"} {
		var forth, back Shape
		world.reshape(ends[0], ends[1], &forth)
		world.reshape(ends[1], ends[0], &back)
		require.Equal(t, want, forth.Delay.String(), ends)
		require.Equal(t, forth, back)
	}
}
