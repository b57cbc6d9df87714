package node

import "github.com/oortbft/oort/node/internal/datadir"

// Version is Oort's release.
const Version = "0.2.0"

// DataFormat is the version of the data directory that this release writes. It upgrades earlier ones.
const DataFormat int = datadir.Format
