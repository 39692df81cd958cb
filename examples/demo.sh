#!/usr/bin/env bash
# The main job from start to finish, on a daemon of its own. `make demo` runs this.
set -euo pipefail
cd "$(dirname "$0")/.."

state=$(mktemp -d)
export HETOPT_SERVER="unix:$state/socket"
hetoptd --listen "$HETOPT_SERVER" --state-dir "$state" --metrics 127.0.0.1:0 2>"$state/log" &
daemon=$!
trap 'kill "$daemon" 2>/dev/null && wait "$daemon"; rm -rf "$state"' EXIT
hetopt status --wait 30 >/dev/null || { cat "$state/log" >&2; exit 1; }

show() {
    printf '\n$ %s\n' "$*"
    "$@"
}

echo "These profiles are synthetic: five processors and 450 sizes, as in the paper, but nothing was measured."
show hetopt profiles put dgemm examples/synthetic.csv
show hetopt front --app dgemm --size 17152 --max-points 8
show hetopt plan --app dgemm --size 17152 --max-time 0.65 --compare
