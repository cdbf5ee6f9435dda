# shellcheck shell=bash disable=SC2154  # $root and $work are from common.sh.
# What the trials of containers share: an engine, and the images. To be sourced after common.sh.

stand_ins=()

# Sets $engine to docker if a Docker engine answers, and else to podman. Podman gets a configuration
# and a storage of its own in build-containers/, so it leaves this machine's alone.
choose_engine() {
  engine=docker
  if docker info >/dev/null 2>&1; then return; fi
  engine=podman
  if ((EUID != 0)); then
    say "No Docker engine answers, and this trial runs podman only as root."
    exit 1
  fi
  install_packages podman runc netavark aardvark-dns iptables catatonit iproute2
  local folder=$root/build-containers
  mkdir -p "$folder"
  export CONTAINERS_CONF=$folder/containers.conf CONTAINERS_STORAGE_CONF=$folder/storage.conf
  # These settings work without systemd too, and inside another container.
  cat >"$CONTAINERS_CONF" <<END
[containers]
default_ulimits = ["nofile=$(ulimit -Hn):$(ulimit -Hn)", "nproc=4096:4096"]
log_driver = "k8s-file"
[engine]
cgroup_manager = "cgroupfs"
events_logger = "file"
runtime = "runc"
tmp_dir = "$folder/tmp"
[network]
network_backend = "netavark"
network_config_dir = "$folder/networks"
END
  cat >"$CONTAINERS_STORAGE_CONF" <<END
[storage]
driver = "overlay"
graphroot = "$folder/storage"
runroot = "/run/faltung-containers-$(cksum <<<"$folder" | cut -d' ' -f1)"
[storage.options.overlay]
skip_mount_home = "true"
END
}

# build_image TAG [BUILD-OPTION...] CONTEXT
build_image() {
  local options=(--network host)
  # Podman's own format has no HEALTHCHECK.
  [[ $engine == docker ]] || options+=(--format docker --layers)
  "$engine" build "${options[@]}" --tag "$@" >&2
}

# provide_image NAME COMMAND...: makes sure that there is an image of this name from Docker Hub. If
# it cannot be pulled, it runs the command with the full name appended, which builds a stand-in.
provide_image() {
  local image=docker.io/$1
  [[ $1 == */* ]] || image=docker.io/library/$1
  "$engine" image inspect "$image" >/dev/null 2>&1 || "$engine" pull --quiet "$image" >/dev/null 2>&1 ||
    "${@:2}" "$image"
  if [[ $("$engine" image inspect --format '{{index .Config.Labels "faltung.stand-in"}}' "$image") == yes ]]; then
    say "$1 could not be pulled. A stand-in, built on this machine, takes its place."
    stand_ins+=("$image")
  fi
}

# Docker's images are the user's own, and no stand-in may stay among them under an official name.
clean_up_images() {
  if [[ $engine == docker ]] && ((${#stand_ins[@]} > 0)); then
    docker rmi --no-prune "${stand_ins[@]}" >/dev/null || true
  fi
}

# bootstrap_debian TAG
bootstrap_debian() {
  local mirror file base=$work/base
  if ((EUID != 0)); then
    say "$1 could not be pulled, and only root can build a stand-in for it."
    exit 1
  fi
  install_packages debootstrap
  # shellcheck disable=SC2016  # The variable is apt's.
  mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Codename: bookworm' 'Origin: Debian' | sed -n 1p)
  debootstrap --variant=minbase --include=ca-certificates bookworm "$base" "$mirror" >/dev/null
  rm -rf "$base"/var/cache/apt/* "$base"/var/lib/apt/lists/* "$base"/usr/share/{doc,info,locale,man}/*
  # The image reaches the mirrors as this machine does, and trusts the same authorities.
  cp -rT /usr/local/share/ca-certificates "$base/usr/local/share/ca-certificates"
  chroot "$base" update-ca-certificates >/dev/null
  for file in /etc/apt/apt.conf.d/*; do
    if grep -qs '^ *Acquire::' "$file"; then cp "$file" "$base$file"; fi
  done
  tar -C "$base" -c . | "$engine" import --change 'LABEL faltung.stand-in=yes' - "$1" >/dev/null
}

# wrap_micromamba TAG
wrap_micromamba() {
  local program
  if ! program=$(type -P micromamba); then
    say "$1 could not be pulled, and a stand-in for it needs micromamba on the PATH."
    exit 1
  fi
  install -D "$program" "$work/micromamba/bin/micromamba"
  tar -C "$work/micromamba" -c . |
    "$engine" import --change 'LABEL faltung.stand-in=yes' - "$1" >/dev/null
}

# build_faltung_image TAG
build_faltung_image() {
  provide_image debian:12-slim bootstrap_debian
  provide_image mambaorg/micromamba:2 wrap_micromamba
  build_image "$1" --file "$root/docker/Dockerfile" "$root"
}
