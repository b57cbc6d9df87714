// Package e2e tests the oort binary as real processes on loopback. Tests with the build tag long
// have make targets of their own.
package e2e
