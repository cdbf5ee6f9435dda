# shellcheck shell=bash
# What the manual's examples run in. manual_shell.py puts it before the commands of a page, and sets
# $programs, $python and $state. The functions run the real programs, on loopback and briefly.

: "${programs:?}" "${python:?}" "${state:?}"
server_pids=()
own_address=$FALTUNG_SERVER

refuse() {
  echo "A test must not use $1. Mark the block with <!-- not run: REASON -->." >&2
  return 1
}

# Ends a step's output. bash -e alone would overlook a failure in the first half of `a && b`.
end_step() {
  local status=$?
  ((status == 0)) || exit "$status"
  printf '\0'
}

# Starts a server on a free port, whatever the example names, and returns once it is listening.
# Later commands talk to it.
faltung-server() {
  [[ "$* ${FALTUNG_STORE:-}" != *://* ]] || refuse "a database server" || return
  ((BASHPID == $$)) || refuse "a server in a subshell, which it could not stop" || return
  local output=$state/server-${#server_pids[@]}
  mkfifo "$output"
  "$programs/faltung-server" "$@" --listen 127.0.0.1:0 --metrics-listen 127.0.0.1:0 \
    >"$output" 2>"$output.log" &
  server_pids+=("$!")
  if ! read -r own_address <"$output"; then
    cat "$output.log" >&2
    return 1
  fi
  export FALTUNG_SERVER=$own_address
}

# The same for a gateway, which gets the test's server.
faltung-web() {
  mkfifo "$state/gateway"
  "$programs/faltung-web" "$@" --listen 127.0.0.1:0 >"$state/gateway" 2>"$state/gateway.log" &
  server_pids+=("$!")
  read -r gateway_url <"$state/gateway"
}

curl() {
  [[ $* == *localhost:8080/* && $* != *://* ]] || refuse "a URL that is not the gateway's" || return
  command curl --fail --silent --show-error "${@/localhost:8080/${gateway_url:?}}"
}

stop_servers() {
  local status=$? pid
  for pid in "${server_pids[@]}"; do
    kill "$pid" 2>/dev/null || true
    wait "$pid" || status=$?
  done
  exit "$status"
}
trap stop_servers EXIT

# The examples sleep only to let a server start, which faltung-server has waited for.
sleep() { :; }

run_client() {
  if [[ " $* " =~ \ --(to-)?server[\ =] || ${FALTUNG_SERVER:-} != "$own_address" ||
    -n ${FALTUNG_TO_SERVER:-} ]]; then
    refuse "a server that it has not started" || return
  fi
  "$programs/$1" "${@:2}"
}

faltung() { run_client faltung "$@"; }

# With two streams for a fifth of a second.
faltung-load() {
  local arguments=(--duration 0.2)
  while (($# > 0)); do
    case $1 in
      --duration) shift ;;
      --streams) arguments+=(--streams 2) && shift ;;
      *) arguments+=("$1") ;;
    esac
    shift
  done
  run_client faltung-load "${arguments[@]}"
}

# Decodes its input as the player would, without a sound card.
ffplay() { ffmpeg -v error -i "${@: -1}" -f null -; }

# Gives a capture that was made beforehand, since there is no receiver.
rtl_sdr() { cat capture.cu8; }

python3() { "$python" "$@"; }
