# shellcheck shell=bash
# Installs what a script needs and is missing. Sourced from the repository's root.

say() {
  printf '==> %s\n' "$*" >&2
}

fail() {
  printf 'error: %s\n' "$*" >&2
  exit 1
}

# Takes COMMAND=PACKAGE pairs, or plain package names, and installs the missing ones with apt.
need_packages() {
  local pair missing=() as_root=()
  for pair in "$@"; do
    if [[ $pair == *=* ]]; then
      command -v "${pair%%=*}" >/dev/null || missing+=("${pair#*=}")
    elif [[ $(dpkg-query --show --showformat '${db:Status-Status}' "$pair" 2>/dev/null) != installed ]]; then
      missing+=("$pair")
    fi
  done
  ((${#missing[@]})) || return 0
  command -v apt-get >/dev/null || fail "install these with your package manager, then run this again: ${missing[*]}"
  if ((EUID != 0)); then
    command -v sudo >/dev/null || fail "as root, run: apt-get install ${missing[*]}"
    as_root=(sudo)
  fi
  say "Installing missing system packages with apt-get: ${missing[*]}"
  "${as_root[@]}" apt-get update --quiet=2
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install --yes --quiet=2 --no-install-recommends "${missing[@]}"
}

need_build_tools() {
  command -v cargo >/dev/null || fail "cargo is not on the PATH; install Rust 1.95 or later from https://rustup.rs"
  need_packages cc=gcc c++=g++ make=make cmake=cmake nasm=nasm perl=perl
}

# Makes the Python environment .tools/$1 hold the requirements in file $2.
need_python_environment() {
  local environment=.tools/$1 requirements=$2
  cmp --silent "$requirements" "$environment/requirements.txt" && return 0
  need_packages python3=python3
  python3 -c 'import ensurepip' 2>/dev/null || need_packages python3-venv
  say "Installing $requirements into $environment"
  python3 -m venv "$environment"
  "$environment/bin/python" -m pip install --quiet --no-compile --requirement "$requirements"
  cp "$requirements" "$environment/requirements.txt"
}

# Where cargo puts the programs.
release_folder() {
  printf '%s/release\n' "${CARGO_TARGET_DIR:-$PWD/target}"
}
