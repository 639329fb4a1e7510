# shellcheck shell=bash
# The tools that build for an older glibc or for arm64, and that run what they build. Sourced after scripts/setup.sh.

need_zig() {
  need_python_environment zig scripts/zig-requirements.txt
  PATH=$PWD/.tools/zig/bin:$PATH
}

zig_folder() {
  .tools/zig/bin/python -c 'import ziglang; print(ziglang.__path__[0])'
}

# Makes the folder .tools/$1 hold the Debian packages that follow, which may be for arm64.
# apt gets lists of its own, so the system gains no architecture and no package.
need_unpacked() {
  local folder=$PWD/.tools/$1 package
  shift
  [[ -d $folder ]] && return 0
  command -v apt-get >/dev/null || fail "these come from Debian 12, and apt-get is not here: $*"
  say "Unpacking $* into $folder"
  local work=$folder.partial
  rm -rf "$work"
  mkdir -p "$work/lists/partial"
  local apt=(apt-get --quiet=2 -o "Dir::State::Lists=$work/lists" -o "Dir::Cache=$work"
    -o APT::Architectures::=amd64 -o APT::Architectures::=arm64 -o "APT::Sandbox::User=$(id --user --name)")
  "${apt[@]}" update
  (cd "$work" && "${apt[@]}" download "$@")
  for package in "$work"/*.deb; do
    dpkg-deb --extract "$package" "$work/root"
  done
  mv "$work/root" "$folder"
  rm -r "$work"
}

# Leaves cargo with a compiler that has the standard library for arm64.
need_rust_for_arm64() {
  local target=aarch64-unknown-linux-gnu debian=$PWD/.tools/rust-arm64
  [[ -d $("${RUSTC:-rustc}" --print target-libdir --target "$target") ]] && return 0
  if [[ ! -d $debian ]]; then
    # Where rustup's server cannot be reached, it may wait for minutes.
    timeout 120 rustup target add "$target" && return 0
    say "rustup could not add $target; taking Debian's compiler, which has it"
  fi
  need_packages libedit2 libxml2 libz3-4
  need_unpacked rust-arm64 rustc-web libllvm22 libstd-rust-web-1.96 libstd-rust-web-dev libstd-rust-web-dev:arm64
  export RUSTC=$debian/usr/bin/rustc
  export LD_LIBRARY_PATH=$debian/usr/lib/x86_64-linux-gnu${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}
}

# Builds for the processor $1, as Rust names it, and for the glibc $2. The other arguments go to cargo.
build_with_zig() (
  local processor=$1 glibc=$2
  shift 2
  # -g0: the packages are stripped, so debugging information would only lengthen the build.
  # -ffp-contract=off: clang would fuse multiplications with additions on arm64 only, and round differently there.
  local flags="-g0 -ffp-contract=off"
  if [[ $processor == aarch64 ]]; then
    export CFLAGS_aarch64_unknown_linux_gnu=$flags
    export CMAKE_TOOLCHAIN_FILE_aarch64_unknown_linux_gnu=$PWD/packaging/arm64.cmake
  else
    # zig turns evex512 off, so libdeflate's checksums for AVX-512 do not compile. It has others.
    flags+=" -DLIBDEFLATE_ASSEMBLER_DOES_NOT_SUPPORT_AVX512VNNI -DLIBDEFLATE_ASSEMBLER_DOES_NOT_SUPPORT_VPCLMULQDQ"
    export CFLAGS_x86_64_unknown_linux_gnu=$flags
  fi
  cargo zigbuild --release --locked --target "$processor-unknown-linux-gnu.$glibc" "$@"
)

# Without packaging/arm64.cmake, libaom builds with no vector code and no warning. $1 is the folder of the programs.
check_libaom_has_neon() {
  local config
  for config in "$1"/build/libaom-sys-*/out/build/config/aom_config.h; do
    grep --quiet '^#define HAVE_NEON 1$' "$config" || fail "libaom was built without NEON; see $config"
  done
}
