#!/usr/bin/env bash
# Runs a controller and two nodes until Ctrl-C. Usage: run.sh PATH-TO-CACHERD
set -euo pipefail
config=$(dirname "$0")/config.json
pids=()
trap 'kill "${pids[@]}" 2>/dev/null || true; wait' EXIT
trap 'exit 0' INT TERM
for node in users carts; do
	"$1" --config "$config" --node "$node" &
	pids+=($!)
done
"$1" --config "$config" &
pids+=($!)
wait $!
