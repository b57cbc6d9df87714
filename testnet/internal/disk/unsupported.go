//go:build !linux || !(amd64 || arm64)

package disk

import (
	"errors"
	"os/exec"
)

// Supported says whether this system has disk faults.
const Supported = false

// Start fails on this system.
func (d *Disk) Start(*exec.Cmd) error { return errors.New("disk faults need Linux, on amd64 or arm64") }

func birth(string) int64 { return 0 }
