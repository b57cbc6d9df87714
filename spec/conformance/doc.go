// Package conformance holds only tests. They replay traces of spec/rounds.qnt against rounds.Machine, and compare
// the two after every event. spec/README.md says how the traces are made.
package conformance
