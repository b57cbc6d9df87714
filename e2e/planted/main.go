// Command planted is a small ABCI application with a choice of bugs, for "oort chaos" to find:
//
//	oort chaos --runs 5 --app-cmd 'planted -bug not-durable -listen {addr} -dir {dir}'
//
// It takes any transaction, and answers with how many it has run.
package main

import (
	"flag"
	"log"
	"slices"

	"github.com/cometbft/cometbft/abci/server"
)

// The bugs, and one rule that is none.
const (
	mapOrder   = "map-order"   // results follow the order of a map
	notDurable = "not-durable" // Commit stores the height, and leaves the state for later
	readsClock = "clock"       // ProcessProposal reads the clock
	halts      = "halt"        // ProcessProposal rejects every block once haltAfter transactions have run
	fails      = "fail"        // every transaction fails
	wedges     = "wedge"       // every transaction fails once wedgeAfter have run
	noHash     = "no-hash"     // the application hash is empty
	tornFile   = "torn-file"   // Commit writes its file in place, and does not sync it
	sequenced  = "sequence"    // transactions must be SENDER=0, SENDER=1 and so on
)

func main() {
	bugs := []string{"", mapOrder, notDurable, readsClock, halts, fails, wedges, noHash, tornFile, sequenced}
	bug, address := flag.String("bug", "", "the bug to have"), flag.String("listen", "", "the ABCI address")
	dir := flag.String("dir", "", "the folder for the state")
	flag.Parse()
	if !slices.Contains(bugs, *bug) || *address == "" || *dir == "" {
		log.Fatalf("give -listen, -dir, and as -bug one of %q", bugs)
	}
	counter, err := open(*dir, *bug)
	if err == nil {
		err = server.NewSocketServer(*address, counter).Start()
	}
	if err != nil {
		log.Fatal(err)
	}
	select {}
}
