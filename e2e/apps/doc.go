// Package apps runs other people's software on Oort: a Cosmos SDK chain, an IBC relayer, and CometBFT's
// end-to-end tests. All of it has the build tag long, and make/apps.mk builds what it needs.
package apps
