package testnet

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

// A Verb is a kind of fault, or of repair.
type Verb string

// The verbs. The command line, scenario files and the dashboard all spell faults the same way.
const (
	Partition Verb = "partition"
	Cut       Verb = "cut"
	Heal      Verb = "heal"
	Kill      Verb = "kill"
	Restart   Verb = "restart"
	Pause     Verb = "pause"
	Resume    Verb = "resume"
	Delay     Verb = "delay"
	Jitter    Verb = "jitter"
	Bandwidth Verb = "bandwidth"
)

const (
	oneWayFlag = "--one-way"
	maxDelay   = time.Hour
)

// A Fault is something to do to a running network. ParseFault makes one.
type Fault struct {
	text      string
	verb      Verb
	groups    [][]int // of a partition
	nodes     []int   // the processes, or the ends of the links, that any other verb acts on
	oneWay    bool
	world     bool // each link takes the delay between its ends' regions
	duration  time.Duration
	bandwidth int64
}

func (f Fault) String() string { return f.text }

// FitsSetup says whether the fault can be applied before any node runs.
func (f Fault) FitsSetup() bool { return f.verb != Restart && f.verb != Pause && f.verb != Resume }

// ParseFault reads a fault such as "partition 0,1 2,3", "kill 2" or "delay 50ms 0 1" for a network
// of the given size.
func ParseFault(text string, size int) (Fault, error) {
	// A space beside a comma does not start another group.
	lists := strings.Split(text, ",")
	for i := range lists {
		lists[i] = strings.TrimSpace(lists[i])
	}
	words := strings.Fields(strings.Join(lists, ","))
	f := Fault{text: strings.Join(words, " "), oneWay: slices.Contains(words, oneWayFlag)}
	words = slices.DeleteFunc(words, func(word string) bool { return word == oneWayFlag })
	if len(words) == 0 {
		return Fault{}, errors.New(`no fault given; try "partition 0,1 2,3"`)
	}
	f.verb = Verb(strings.ToLower(words[0]))
	if err := f.parseArguments(words[1:], size); err != nil {
		return Fault{}, fmt.Errorf("%q: %w", f.text, err)
	}
	return f, nil
}

func (f *Fault) parseArguments(args []string, size int) (err error) {
	switch f.verb {
	case Heal:
		if len(args) > 0 {
			err = errors.New("heal takes no nodes: it mends every link")
		}
	case Partition:
		f.groups, err = parseGroups(args, size)
	case Kill, Restart, Pause, Resume:
		if len(args) == 0 {
			return fmt.Errorf(`name a node, as in "%s 0", or all`, f.verb)
		}
		f.nodes, err = parseNodes(strings.Join(args, ","), size)
	case Cut:
		if len(args) != 2 {
			return errors.New(`name the two ends of a link, as in "cut 0 1"`)
		}
		return f.parseEnds(args, size)
	case Delay, Jitter, Bandwidth:
		if len(args) == 0 || len(args) > 3 {
			return errors.New("give a value, then no node for all links, one for a node's links, or two for one link")
		}
		if err := f.parseValue(args[0]); err != nil {
			return err
		}
		return f.parseEnds(args[1:], size)
	default:
		return errors.New("unknown fault; use partition, cut, heal, kill, restart, pause, resume, delay, jitter or bandwidth")
	}
	if err == nil && f.oneWay {
		return fmt.Errorf("%s does not apply to %s", oneWayFlag, f.verb)
	}
	return err
}

func (f *Fault) parseValue(word string) (err error) {
	if f.world = f.verb == Delay && word == worldName; f.world {
		return nil
	}
	if f.verb != Bandwidth {
		f.duration, err = time.ParseDuration(word)
		if err != nil || f.duration < 0 || f.duration > maxDelay {
			return fmt.Errorf("%q is not a time between 0 and 1h, such as 50ms", word)
		}
		return nil
	}
	if word == "unlimited" {
		return nil
	}
	// To many readers "Mb" means megabits, so only the capital is taken for bytes.
	amount := strings.TrimSuffix(word, "/s")
	rate, err := humanize.ParseBytes(amount)
	if err != nil || rate == 0 || rate > humanize.TByte || strings.ContainsAny(amount, "b,") {
		return fmt.Errorf(`%q is not a number of bytes a second, such as 500kB or 2MiB, or "unlimited"`, word)
	}
	f.bandwidth = int64(rate)
	return nil
}

func (f *Fault) parseEnds(args []string, size int) error {
	if f.oneWay && len(args) == 0 {
		return fmt.Errorf("%s needs the sending node", oneWayFlag)
	}
	for _, word := range args {
		node, err := parseNode(word, size)
		if err != nil {
			return err
		}
		if slices.Contains(f.nodes, node) {
			return errors.New("a link joins two different nodes")
		}
		f.nodes = append(f.nodes, node)
	}
	return nil
}

func parseGroups(args []string, size int) ([][]int, error) {
	if _, err := parseNodes(strings.Join(args, ","), size); len(args) > 0 && err != nil {
		return nil, err
	}
	groups := make([][]int, len(args))
	for i, word := range args {
		groups[i], _ = parseNodes(word, size)
	}
	if len(groups) == 0 || len(groups[0]) == size {
		return nil, errors.New(`name the groups to separate, as in "partition 0,1 2,3"`)
	}
	return groups, nil
}

func parseNodes(list string, size int) (nodes []int, err error) {
	if list == "all" {
		for node := range size {
			nodes = append(nodes, node)
		}
		return nodes, nil
	}
	for word := range strings.SplitSeq(list, ",") {
		node, err := parseNode(word, size)
		if err != nil {
			return nil, err
		}
		if slices.Contains(nodes, node) {
			return nil, fmt.Errorf("node %d is named twice", node)
		}
		nodes = append(nodes, node)
	}
	return nodes, nil
}

func parseNode(word string, size int) (int, error) {
	node, err := strconv.Atoi(strings.TrimPrefix(word, "node"))
	if err != nil || node < 0 || node >= size {
		return 0, fmt.Errorf("there is no node %q: the nodes are numbered 0 to %d", word, size-1)
	}
	return node, nil
}

// reshape applies the fault to one direction of one link.
func (f Fault) reshape(from, to int, shape *Shape) {
	switch {
	case f.verb == Partition || f.verb == Heal:
		shape.Cut = f.groupOf(from) != f.groupOf(to)
	case len(f.nodes) > 2 || !f.covers(from, to):
	case f.verb == Cut:
		shape.Cut = true
	case f.world:
		shape.Delay = worldDelay(from, to)
	case f.verb == Delay:
		shape.Delay = f.duration
	case f.verb == Jitter:
		shape.Jitter = f.duration
	case f.verb == Bandwidth:
		shape.Bandwidth = f.bandwidth
	}
}

// groupOf puts all the nodes that no group names in one more group.
func (f Fault) groupOf(node int) int {
	return slices.IndexFunc(f.groups, func(group []int) bool { return slices.Contains(group, node) })
}

func (f Fault) covers(from, to int) bool {
	matches := func(ends ...int) bool { return slices.Equal(f.nodes, ends[:len(f.nodes)]) }
	return matches(from, to) || !f.oneWay && matches(to, from)
}
