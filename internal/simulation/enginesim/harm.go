package enginesim

import (
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"
)

// The most harm that is allowed.
const (
	leastRateAgainstThird = 0.25
	mostSpace             = 2.5
	leastAttendance       = 0.9
)

// leastRateAgainstFew is for 3% of the power.
var leastRateAgainstFew = map[string]float64{byAgreement: 0.5, byLeader: 0.75}

// A strategy is what each hostile validator does, at one height in so many. They take turns.
type strategy struct {
	name   string
	tricks trick
	rarity int
}

var strategies = []strategy{
	{"stay linked and silent", idling, 1},
	{"propose as late as patience allows, answer pings late, and do not vote", dawdling | abstaining, 1},
	{"take turns to propose very late to some, and do not vote", hiding | abstaining | snubbing, 2},
	{"split the votes on their proposals, and give every round up", lagging | abstaining | quitting, 1},
	{"give some a second proposal, and vote with the rest", twoFaced | snubbing, 1},
	{"take turns to give some a second proposal, and do not vote", twoFaced | abstaining, 3},
	{"give each peer another precommit and transaction, a little late", restamping | sowing | signingLate | creeping, 1},
	{"garble their votes and sketches", garbling | smudging, 1},
	{"name transactions that do not exist", haunting, 1},
	{"propose what the application rejects", poisoning, 1},
	{"fill all the room that they have with their own transactions", hoggingWithMany, 1},
}

// A harmNetwork has the hostile validators last.
type harmNetwork struct {
	name            string
	honest, hostile []int64
	overTheWorld    bool
}

var harmNetworks = []harmNetwork{
	{name: "33% in 2 seats", honest: []int64{15, 14, 13, 13, 12}, hostile: []int64{17, 16}},
	{name: "3% in 3 seats, the world", honest: []int64{22, 18, 15, 13, 11, 10, 8}, hostile: []int64{1, 1, 1}, overTheWorld: true},
	{name: "3% in 20 seats", honest: []int64{600, 500, 440, 400}, hostile: slices.Repeat([]int64{3}, 20)},
}

func sum(powers []int64) (total int64) {
	for _, power := range powers {
		total += power
	}
	return total
}

func (n harmNetwork) hostileShare() float64 {
	return float64(sum(n.hostile)) / float64(sum(n.honest)+sum(n.hostile))
}

func (n harmNetwork) isFew() bool { return n.hostileShare() < 0.1 }

func (n harmNetwork) trial(firstRound string, heights int) trial {
	s := withRoom(defaultSetup(slices.Concat(n.honest, n.hostile)...), loadTxs*(loadTxBytes+2))
	s.config.FirstRound, s.config.Merge = firstRound, "always"
	s.jitter, s.spreading = 2*time.Millisecond, scaleSpreading
	s.effort = effort{
		prepare:  2 * time.Millisecond,
		process:  2 * time.Millisecond,
		finalize: 10 * time.Millisecond,
		eachTx:   40 * time.Microsecond,
		sync:     time.Millisecond,
	}
	links := (*world).spreadOverAContinent
	if n.overTheWorld {
		links = (*world).spreadOverTheWorld
	}
	return trial{setup: s, links: links, hostile: len(n.hostile), heights: heights}
}

// A harmCell is what one strategy does to one network.
type harmCell struct {
	blockRate, space float64
	// attendance is the least share of the commits that an honest validator is in, at a timeout_commit of a second.
	attendance float64
	// told says that every honest node said that it was being slowed.
	told bool
}

func (n harmNetwork) measure(firstRound string, hostile *strategy, heights int) (cell harmCell, err error) {
	t := n.trial(firstRound, heights)
	outcome, err := t.run(hostile)
	if err != nil {
		return cell, err
	}
	cell = harmCell{blockRate: outcome.blockRate(), space: outcome.junkShare() / n.hostileShare()}
	cell.told = len(outcome.slowed) == len(n.honest)
	if hostile == nil || !n.isFew() {
		return cell, nil
	}
	t.config.MinBlockInterval = time.Second
	outcome, err = t.run(hostile)
	if err == nil {
		cell.attendance = outcome.leastAttendance()
	}
	return cell, err
}

// describe also says whether the harm is within the bounds.
func (n harmNetwork) describe(firstRound string, cell, down harmCell) (text string, allowed bool) {
	rate := cell.blockRate / down.blockRate
	text = fmt.Sprintf("%.2f, %.1f", rate, cell.space)
	allowed = rate >= leastRateAgainstThird && cell.space <= mostSpace
	if n.isFew() {
		text += fmt.Sprintf(", %.0f%%", 100*cell.attendance)
		allowed = allowed && rate >= leastRateAgainstFew[firstRound] && cell.attendance >= leastAttendance
	}
	if cell.told {
		text += " !"
	}
	return text, allowed
}

// Harm writes, for each first round, a table of what each hostile strategy costs over so many heights, on networks of
// up to so many validators. It fails if one does more harm than is allowed.
func Harm(ctx context.Context, out io.Writer, heights, validators int) error {
	networks := harmNetworks[:1:1]
	for _, n := range harmNetworks[1:] {
		if len(n.honest)+len(n.hostile) <= validators {
			networks = append(networks, n)
		}
	}
	var failures []error
	for _, firstRound := range firstRounds {
		cells, err := measureAll(ctx, firstRound, networks, heights)
		if err != nil {
			return err
		}
		header := []string{fmt.Sprintf("Under `%s`, they", firstRound)}
		for _, network := range networks {
			header = append(header, network.name)
		}
		rows := [][]string{header, slices.Repeat([]string{"---"}, len(header))}
		for i, hostile := range strategies {
			row := []string{hostile.name}
			for k, network := range networks {
				text, allowed := network.describe(firstRound, cells[k][1+i], cells[k][0])
				row = append(row, text)
				if !allowed {
					failures = append(failures, fmt.Errorf("under %s, %s that %s do more harm than is allowed: %s",
						firstRound, network.name, hostile.name, text))
				}
			}
			rows = append(rows, row)
		}
		if err := writeTable(out, rows); err != nil {
			return err
		}
	}
	return errors.Join(failures...)
}

// measureAll returns, for each network, a cell with the hostile validators down and then one for each strategy.
func measureAll(ctx context.Context, firstRound string, networks []harmNetwork, heights int) ([][]harmCell, error) {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	cells := make([][]harmCell, len(networks))
	for k, network := range networks {
		cells[k] = make([]harmCell, 1+len(strategies))
		for i := range cells[k] {
			var hostile *strategy
			doing := "are down"
			if i > 0 {
				hostile, doing = &strategies[i-1], strategies[i-1].name
			}
			group.Go(func() (err error) {
				if ctx.Err() != nil {
					return ctx.Err()
				}
				cells[k][i], err = network.measure(firstRound, hostile, heights)
				if err != nil {
					return fmt.Errorf("under %s, where %s %s: %w", firstRound, network.name, doing, err)
				}
				return nil
			})
		}
	}
	return cells, group.Wait()
}

func writeTable(out io.Writer, rows [][]string) error {
	var table strings.Builder
	for _, row := range rows {
		fmt.Fprintf(&table, "| %s |\n", strings.Join(row, " | "))
	}
	_, err := fmt.Fprintln(out, table.String())
	return err
}
