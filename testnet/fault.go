package testnet

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/oortbft/oort/internal/regions"
	"github.com/oortbft/oort/testnet/internal/faulty"
	"github.com/oortbft/oort/testnet/internal/outage"
)

const (
	oneWayFlag = "--one-way"
	maxDelay   = time.Hour
	// worldName stands for the world layout's delays where a fault takes a time.
	worldName = "world"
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
	power     int64
	hostility faulty.Hostility
	outage    outage.Kind
}

func (f Fault) String() string { return f.text }

// FitsSetup says whether the fault can be applied before any node runs.
func (f Fault) FitsSetup() bool {
	return f.shapesLinks() || f.needsFaultyNode() || slices.Contains([]Verb{Kill, slowApp, slowDisk, setOutage}, f.verb)
}

func (f Fault) shapesLinks() bool {
	return slices.Contains([]Verb{Partition, Cut, Heal, Delay, Jitter, Bandwidth}, f.verb)
}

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
	syntax, known := syntaxOf(f.verb)
	if !known {
		return &UnknownVerbError{Word: string(f.verb)}
	}
	if f.oneWay && !syntax.OneWay {
		return fmt.Errorf("%s does not apply to %s", oneWayFlag, f.verb)
	}
	switch f.verb {
	case Heal:
		if len(args) > 0 {
			err = errors.New("heal takes no nodes: it mends every link")
		}
		return err
	case setOutage:
		f.outage = outage.Kind(strings.Join(args, " "))
		if !slices.Contains(outage.Kinds, f.outage) {
			return fmt.Errorf(`the form is "%s %s"`, f.verb, syntax.Args)
		}
		return nil
	case Partition:
		f.groups, err = parseGroups(args, size)
		return err
	case Cut:
		if len(args) != 2 {
			return errors.New(`name the two ends of a link, as in "cut 0 1"`)
		}
		return f.parseEnds(args, size)
	}
	form := fmt.Sprintf(`"%s %s"`, f.verb, syntax.Args)
	if syntax.Args != someNodes && syntax.Args != someLinks {
		if len(args) == 0 {
			return fmt.Errorf("give a value: the form is %s", form)
		}
		if err := f.parseValue(args[0]); err != nil {
			return err
		}
		args = args[1:]
	}
	switch aboutLinks := strings.HasSuffix(syntax.Args, someLinks); {
	case aboutLinks && len(args) > 2:
		return errors.New("name no node for all links, one for a node's links, or two for one link")
	case aboutLinks:
		return f.parseEnds(args, size)
	case len(args) == 0:
		return fmt.Errorf("name a node, or all: the form is %s", form)
	}
	f.nodes, err = parseNodes(strings.Join(args, ","), size)
	return err
}

func (f *Fault) parseValue(word string) (err error) {
	switch {
	case f.verb == Bandwidth:
		return f.parseBandwidth(word)
	case f.verb == setPower:
		f.power, err = strconv.ParseInt(word, 10, 64)
		if err != nil || f.power != 0 && validatePowers([]int64{f.power}) != nil {
			return fmt.Errorf("%q is not a voting power, such as 10, or 0 to leave", word)
		}
	case f.verb == hostile:
		f.hostility = faulty.Hostility(word)
		if !slices.Contains(faulty.Hostilities, f.hostility) {
			return fmt.Errorf("%q is not a way to be hostile: use one of %v", word, faulty.Hostilities)
		}
	case f.verb == Delay && word == worldName:
		f.world = true
	default:
		f.duration, err = time.ParseDuration(word)
		if err != nil || f.duration < 0 || f.duration > maxDelay {
			return fmt.Errorf("%q is not a time between 0 and 1h, such as 50ms", word)
		}
	}
	return nil
}

func (f *Fault) parseBandwidth(word string) error {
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
	case !f.shapesLinks() || !f.covers(from, to):
	case f.verb == Cut:
		shape.Cut = true
	case f.world:
		shape.Delay = regions.Delay(from, to)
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
