# shellcheck shell=bash
# Makes each kind of package. Sourced after scripts/setup.sh.
# A function takes the folder to write to, and CONTENTS: a folder with stripped programs, LICENSE and licenses/.

# Lambda's limit for a zip that is uploaded directly.
max_zip_bytes=50000000

need_packers() {
  need_packages readelf=binutils zip=zip
  need_python_environment packaging packaging/requirements.txt
}

our_version() {
  local id
  id=$(cargo pkgid fanlight)
  echo "${id##*[#@]}"
}

# Prints a new folder below $scratch, which the caller sets and removes.
new_folder() {
  mktemp --directory --tmpdir="${scratch:?}"
}

# pack_tarball FILE FOLDER
pack_tarball() {
  tar --create --gzip --file "$1" --sort=name --owner=0 --group=0 --numeric-owner --mode=u+rw,go=rX \
    --directory "$(dirname "$2")" "$(basename "$2")"
}

# pack_zip OUT CONTENTS PROGRAM
pack_zip() {
  local zip=$1/$3.zip contents=$2 program=$3 folder bytes
  folder=$(new_folder)
  cp "$contents/$program" "$folder/bootstrap"
  cp --recursive "$contents/LICENSE" "$contents/licenses" "$folder"
  # Fixed dates, modes and order, so that the same program gives the same zip and Terraform sees no change.
  chmod --recursive u+rw,go=rX "$folder"
  find "$folder" -exec touch --date 2000-01-01 {} +
  (cd "$folder" && LC_ALL=C && zip --quiet -X "$zip" bootstrap LICENSE licenses/*)
  bytes=$(stat --format %s "$zip")
  ((bytes < max_zip_bytes)) || fail "$program.zip has $bytes bytes, and Lambda takes only $max_zip_bytes"
}

# pack_wheel OUT CONTENTS VERSION PROCESSOR
pack_wheel() {
  local out=$1 contents=$2 version=$3 processor=$4 folder glibc licence
  folder=$(new_folder)
  glibc=$(scripts/glibc-needed "$contents/fanlight")
  local info=$folder/fanlight-$version.dist-info
  # pip puts what is in scripts/ on the PATH as it is, so no Python stands between a user and the program.
  install -D "$contents/fanlight" "$folder/fanlight-$version.data/scripts/fanlight"
  install -D --mode 644 --target-directory "$info/licenses" "$contents/LICENSE" "$contents"/licenses/*
  cat >"$info/WHEEL" <<END
Wheel-Version: 1.0
Generator: scripts/package
Root-Is-Purelib: false
Tag: py3-none-manylinux_${glibc/./_}_$processor
END
  {
    echo "Metadata-Version: 2.4"
    echo "Name: fanlight"
    echo "Version: $version"
    echo "Summary: An image optimiser that verifies every variant with a perceptual metric"
    for licence in "$info"/licenses/*; do
      echo "License-File: ${licence##*/}"
    done
    echo "Description-Content-Type: text/markdown"
    echo
    cat packaging/texts/description.md
  } >"$info/METADATA"
  .tools/packaging/bin/wheel pack --dest-dir "$out" "$folder" >/dev/null
}

# pack_npm_platform OUT CONTENTS VERSION CPU
pack_npm_platform() {
  local out=$1 contents=$2 version=$3 cpu=$4 folder
  folder=$(new_folder)/package
  install -D --mode 644 packaging/texts/description.md "$folder/README.md"
  cp --recursive "$contents"/{fanlight,LICENSE,licenses} "$folder"
  .tools/packaging/bin/python packaging/npm_manifest.py platform "$version" "$cpu" >"$folder/package.json"
  pack_tarball "$out/fanlight-linux-$cpu-gnu-$version.tgz" "$folder"
}

# pack_npm_launcher OUT VERSION CPU...
pack_npm_launcher() {
  local out=$1 version=$2 folder
  shift 2
  folder=$(new_folder)/package
  install -D --mode 644 packaging/texts/description.md "$folder/README.md"
  cp LICENSE packaging/npm/{fanlight.bin,locate.mjs} "$folder"
  .tools/packaging/bin/python packaging/npm_manifest.py launcher "$version" "$@" >"$folder/package.json"
  pack_tarball "$out/fanlight-$version.tgz" "$folder"
}
