#!/usr/bin/env bash
# Runs the example chain on Oort, with one validator, until Ctrl-C. A home made before is resumed.
#
#   start.sh BIN HOME [in-process|standalone]
set -euo pipefail

bin=$1 home=$2 mode=${3:-in-process}
chaind() { "$bin/chaind" "$@" --home "$home"; }
quietly() { output=$("$@" 2>&1) || { echo "$output" >&2; return 1; }; }

if [ ! -e "$home/config/genesis.json" ]; then
	# A set-up that is cut short must not look finished.
	final=$home home=$(mktemp -d)
	quietly chaind init validator --chain-id example
	for name in validator alice; do
		quietly chaind keys add $name --keyring-backend test
		chaind genesis add-genesis-account $name 1000000000000stake --keyring-backend test
	done
	quietly chaind genesis gentx validator 1000000000stake --chain-id example --keyring-backend test --ip 127.0.0.1
	quietly chaind genesis collect-gentxs
	mkdir -p "$final"
	cp -Rp "$home/." "$final"
	rm -rf "$home"
	home=$final
fi

# The SDK's config.toml waits 5 s between blocks and listens on every interface.
export OORT_CONSENSUS_TIMEOUT_COMMIT=${OORT_CONSENSUS_TIMEOUT_COMMIT:-0s}
export OORT_P2P_LADDR=${OORT_P2P_LADDR:-/ip4/127.0.0.1/tcp/26656}

cat <<EOF
In another terminal:
  $bin/chaind tx bank send validator $(chaind keys show alice -a --keyring-backend test) 5stake --chain-id example --keyring-backend test --home $home --yes

EOF

case $mode in
in-process)
	exec "$bin/chaind" start-oort --home "$home"
	;;
standalone)
	export bin home
	exec "$bin/oort" start --home "$home" --app.command '"$bin/chaind" start --with-comet=false --home "$home"'
	;;
*)
	echo "the mode is in-process or standalone, not $mode" >&2
	exit 2
	;;
esac
