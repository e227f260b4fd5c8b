# shellcheck shell=bash
# What the shell scripts share. They source this file.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)

say() { echo "${0##*/}: $*" >&2; }

# Installs Debian packages, or names them on a system that has no apt-get.
install_packages() {
  if ! command -v apt-get >/dev/null; then
    say "install your system's equivalent of these Debian packages: $*"
    exit 1
  fi
  say "installing with apt-get: $*"
  local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq)
  [ "$(id -u)" -eq 0 ] || apt=(sudo "${apt[@]}")
  "${apt[@]}" update >&2
  "${apt[@]}" install -y --no-install-recommends "$@" >&2
}

# Takes pairs of the form PROGRAM:PACKAGE, and installs the package of each missing program.
need_programs() {
  local need missing=()
  for need in "$@"; do
    command -v "${need%:*}" >/dev/null || missing+=("${need#*:}")
  done
  [ ${#missing[@]} -eq 0 ] || install_packages "${missing[@]}"
}

need_python() {
  need_programs python3:python3
  # Debian leaves this module, which a virtual environment needs, out of python3.
  python3 -c 'import ensurepip' 2>/dev/null || install_packages python3-venv
}

need_chromium() {
  [ -n "${CHROMIUM:-}" ] || need_programs chromium-headless-shell:chromium-headless-shell
}

need_pgbouncer() {
  PATH=$PATH:/usr/sbin
  need_programs pgbouncer:pgbouncer
}

# The images that the container tests run.
need_stand_ins() {
  if [ "$(id -u)" != 0 ] || ! docker info >/dev/null; then
    say "this needs root and a running Docker"
    exit 1
  fi
  "$root/deploy/stand-ins/build"
}

# Replaces this shell by `python -m MODULE ARGUMENTS...`, with tests/harness and its tools at hand.
exec_module() {
  local python
  need_python
  export PYTHONPATH=$root/tests:$root
  python=$(python3 -B -m harness.tools)
  exec "$python" -B -m "$@"
}
