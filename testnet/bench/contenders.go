package bench

import (
	"fmt"
	"slices"
	"strings"
)

// The contenders.
const (
	Agreement    = "agreement" // Oort, with each of its first rounds
	Leader       = "leader"
	MainProtocol = "main"     // Oort with no early rounds
	Defaults     = "defaults" // CometBFT, as it comes
	Tuned        = "tuned"    // CometBFT without the waits that it can do without
	Fitted       = "fitted"   // Tuned, with timeouts that suit the links
	Baseline     = "baseline" // another build of Oort

	// Oort stands for those of Oort's contenders that a case has. Run takes it for Agreement.
	Oort = "oort"
)

// contenders are those that can be asked for, in the order of the tables.
var contenders = []string{Agreement, Leader, MainProtocol, Defaults, Tuned, Fitted}

var oortSettings = map[string][]string{
	Leader:       {"acs.first_round=leader"},
	MainProtocol: {"acs.early_rounds=0"},
}

func isCometBFT(contender string) bool {
	return contender == Defaults || contender == Tuned || contender == Fitted
}

// NeedsCometBFT says whether it is among the contenders.
func (c Case) NeedsCometBFT() bool { return slices.ContainsFunc(c.Contenders, isCometBFT) }

// With gives the case the named contenders in the place of its own. CometBFT stays out of a case that
// is about Oort alone.
func (c Case) With(names []string) (Case, error) {
	for _, name := range names {
		if name != Oort && !slices.Contains(contenders, name) {
			return c, fmt.Errorf("there is no engine %q: use %s or %s", name, strings.Join(contenders, ", "), Oort)
		}
	}
	own := c.Contenders
	c.Contenders = nil
	for _, contender := range contenders {
		named := slices.Contains(names, contender)
		if isCometBFT(contender) {
			named = named && c.Measure != BlockRate && c.Measure != ByMempool && c.Measure != ByChain
		} else if slices.Contains(names, Oort) && slices.Contains(own, contender) {
			named = true
		}
		if named {
			c.Contenders = append(c.Contenders, contender)
		}
	}
	return c, nil
}
