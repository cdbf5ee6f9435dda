# shellcheck shell=bash
# What the scripts share: the package lists, installing, building and a private server. To be sourced.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
# shellcheck disable=SC2034  # It is for the scripts.
bin=$root/build/bin

# Debian 12's names.
build_tools=(g++ cmake ninja-build pkg-config protobuf-compiler protobuf-compiler-grpc)
build_libraries=(
  libgrpc++-dev libprotobuf-dev libabsl-dev grpc-proto libcpp-httplib-dev prometheus-cpp-dev
  libfftw3-dev libhwy-dev libsoxr-dev libsqlite3-dev libpq-dev libssl-dev libspdlog-dev libfmt-dev
  libcli11-dev libsndfile1-dev nlohmann-json3-dev libkissfft-dev libutfcpp-dev
  libflac-dev libmpg123-dev libogg-dev libtag1-dev libmatio-dev libarchive-dev libre2-dev zlib1g-dev
  libyaml-cpp-dev libmuparserx-dev libboost-dev
)
build_packages=("${build_tools[@]}" "${build_libraries[@]}")
python_packages=(
  python3 python3-grpcio python3-protobuf python3-numpy python3-pytest python3-scipy python3-soundfile
  python3-h5py python3-netcdf4 python3-websocket python3-cryptography python3-jsonschema
)
test_libraries=(libgtest-dev libgmock-dev libbenchmark-dev)
test_packages=(
  "${build_packages[@]}" "${python_packages[@]}" "${test_libraries[@]}"
  libzita-convolver-dev libliquid-dev libmysofa1 sox ffmpeg flac jconvolver openssl sqlite3
  prometheus postgresql pgbouncer haproxy procps git curl chromium fonts-dejavu-core
)

say() { printf '%s\n' "$*" >&2; }

# expect WHAT ACTUAL EXPECTED
expect() {
  if [[ $2 != "$3" ]]; then
    say "$1: expected '$3', got '$2'"
    exit 1
  fi
  say "$1: ok"
}

# install_packages PACKAGE...: installs those that are missing.
install_packages() {
  if ! command -v apt-get >/dev/null; then
    say "This system has no apt. If the next step fails, install your system's equivalents of:"
    say "  $*"
    return
  fi
  local package missing=() as_root=()
  for package in "$@"; do
    # A newer Boost will do, and apt cannot install two.
    [[ $package == libboost-dev && -e /usr/include/boost/beast.hpp ]] && continue
    if [[ $(dpkg-query -W -f '${db:Status-Status}\n' "$package" 2>/dev/null) != installed* ]]; then
      missing+=("$package")
    fi
  done
  ((${#missing[@]} > 0)) || return 0
  if ((EUID != 0)); then
    if ! command -v sudo >/dev/null; then
      say "There is no sudo. Run this as root, and then try again:"
      say "  apt-get update && apt-get install ${missing[*]}"
      return 1
    fi
    as_root=(sudo)
  fi
  say "Installing ${missing[*]}"
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2
}

# Node.js often comes from elsewhere than Debian.
install_node() { command -v npm >/dev/null || install_packages nodejs npm; }

install_node_packages() {
  install_node
  if [[ ! $root/node_modules/.package-lock.json -nt $root/package-lock.json ]]; then
    npm --prefix "$root" ci --silent --ignore-scripts --no-audit --no-fund >&2
  fi
}

# Also makes FALTUNG_TEST_DATA a full path.
install_test_packages() {
  install_packages "${test_packages[@]}"
  install_node_packages
  if [[ -z ${FALTUNG_TEST_DATA:-} ]]; then
    say "FALTUNG_TEST_DATA is not set, so the tests on real recordings will skip."
  else
    FALTUNG_TEST_DATA=$(realpath "$FALTUNG_TEST_DATA")
  fi
}

# configure FOLDER TYPE [CMAKE-OPTION...]
#
# It sets up a unity build, which compiles the sources of a folder together. Most of the compiler's
# time goes into the libraries' headers, which it then reads once for each folder. For this to work,
# names in anonymous namespaces must be unique within a folder.
configure() {
  local folder=$1 type=$2
  shift 2
  cmake -S "$root" -B "$folder" -G Ninja -DCMAKE_BUILD_TYPE="$type" --log-level=WARNING \
    -DCMAKE_UNITY_BUILD=ON -DCMAKE_UNITY_BUILD_BATCH_SIZE=0 "$@" >&2
}

# Release goes into build/, and every other build type beside it.
configure_release() { configure "$root/build" Release "$@"; }

# The tests need more packages, but a folder that has them configured may keep them.
configure_programs() {
  if [[ -f $root/build/build.ninja ]]; then
    configure_release
  else
    configure_release -DFALTUNG_BUILD_TESTS=OFF
  fi
}

# Runs micromamba, or else mamba or conda.
conda_program() {
  local program
  if ! program=$(type -P micromamba || type -P mamba || type -P conda); then
    say "This needs micromamba, mamba or conda on the PATH; see https://conda-forge.org/download/"
    return 1
  fi
  "$program" "$@"
}

# conda_create FOLDER PACKAGE...
conda_create() {
  rm -rf "$1"
  conda_program create --yes --quiet --override-channels --channel conda-forge --prefix "$@" >&2
}

# install_current_libraries FOLDER: installs the libraries of docker/libraries.lock.
install_current_libraries() {
  local fields=1-3 packages
  # The lock names builds for x86-64. Other processors get the same versions.
  [[ $(uname -m) == x86_64 ]] || fields=1-2
  mapfile -t packages < <(grep -v '^#' "$root/docker/libraries.lock" | cut -d= -f"$fields")
  conda_create "$1" "${packages[@]}"
}

# configure_current FOLDER LIBRARIES [CMAKE-OPTION...]: sets up a Release build on those libraries.
#
# The linker flag picks conda-forge's libstdc++, which is newer than Debian's. CMake then takes that
# folder for one of the system's, and adds no run path by itself.
configure_current() {
  configure "$1" Release -DCMAKE_PREFIX_PATH="$2" -DCMAKE_EXE_LINKER_FLAGS="-L$2/lib" \
    -DCMAKE_BUILD_RPATH="$2/lib" -DCMAKE_INSTALL_RPATH="$2/lib" "${@:3}"
}

# build TARGET...
build() { cmake --build "$root/build" --parallel "$(nproc)" --target "$@" >&2; }

# run_trial FILE [ARGUMENT...]: builds the programs, and runs one of the long trials in tests/e2e.
run_trial() {
  install_packages "${test_packages[@]}"
  configure_programs
  build faltung faltung-server faltung-load
  PYTHONDONTWRITEBYTECODE=1 exec /usr/bin/python3 "$root/tests/e2e/$1" "${@:2}"
}

# Sets $work to a folder that is removed at the script's end, when the server and the gateway stop too.
make_work_folder() {
  work=$(mktemp -d)
  trap clean_up EXIT
}

clean_up() {
  local pid
  for pid in ${gateway_pid:-} ${server_pid:-}; do
    kill "$pid" 2>/dev/null || true
    wait "$pid" || true
  done
  rm -rf "$work"
}

# start_server PROGRAM: runs it on a free port with its store in $work, and sets $address.
start_server() {
  mkfifo "$work/address"
  "$1" --listen 127.0.0.1:0 --store "$work/filters.db" --log-level warning >"$work/address" &
  server_pid=$!
  # shellcheck disable=SC2034
  read -r address <"$work/address"
}

# start_gateway PROGRAM: runs it on a free port for that server, and sets $url.
start_gateway() {
  mkfifo "$work/url"
  "$1" --listen 127.0.0.1:0 --server "$address" >"$work/url" &
  gateway_pid=$!
  # shellcheck disable=SC2034
  read -r url <"$work/url"
}
