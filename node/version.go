package node

// Version is Oort's release.
const Version = "0.1.0"
