#!/usr/bin/env bash
# Submits a recording, waits for it and saves its result and report in this folder.
# Usage: curl.sh FILE [URL]. `cofar simulate scene.npz` makes a file that holds its waveforms.
set -euo pipefail
file=${1:?usage: curl.sh FILE [URL]}
url=${2:-http://127.0.0.1:8000}

api() {
  curl --silent --show-error --fail-with-body ${COFAR_API_KEY:+--oauth2-bearer "$COFAR_API_KEY"} "$@"
}

job=$(api "$url/v1/jobs" --form-string 'request={"method": "auto"}' --form "received=@\"$file\"") ||
  { echo "$job" >&2; exit 1; }
id=$(echo "$job" | cut -d '"' -f 4) # or jq -r .id

api "$url/v1/jobs/$id" --header 'Prefer: wait=120'
echo
api "$url/v1/jobs/$id/result?format=npz" --output result.npz
api "$url/v1/jobs/$id/report" --output report.html
