#!/usr/bin/env bash
# old-median.sh OORT remakes old-median.zip: the genesis and data of a full node beside four validators.
# OORT is the program built at commit 0cc5ad1, on CometBFT v0.40.0.
set -euo pipefail
oort=$(realpath "$1") net=$(mktemp -d) port=28900
cd "$(dirname "$0")"

# The two medians differ when all four validators have signed, so the chain waits for them.
"$oort" testnet up --dir "$net" --full-nodes 1 --base-port $port --set consensus.timeout_commit=300ms &
until [ -e "$net/testnet.json" ]; do kill -0 $!; sleep 0.1; done
for i in $(seq 10); do
	curl -fsSo /dev/null "127.0.0.1:$((port + 41))/broadcast_tx_commit?tx=\"key$i=value$i\""
done
kill $!
wait

rm "$net/node4/data/priv_validator_state.json"
python3 -m zipfile -c old-median.zip "$net/node4/config/genesis.json" "$net/node4/data"
rm -r "$net"
