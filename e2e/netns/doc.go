// Package netns tests oort processes in network namespaces of their own, with the kernel's TCP and
// UDP between them and nftables for faults. Its tests need Linux and the build tag long, and run with
// "make test-netns".
package netns
