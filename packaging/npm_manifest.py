"""Prints the package.json of the npm launcher, or of the package that has one platform's program."""

import argparse
import json

DESCRIPTION = "An image optimiser that verifies every variant with a perceptual metric"


def platform_name(cpu: str) -> str:
    # npm places packages in the order of their names, and asks its registry for a dependency that is not placed
    # yet. The scope puts this one before the launcher, so that an install from files needs no network.
    return f"@fanlight/linux-{cpu}-gnu"


def launcher(version: str, cpus: list[str]) -> dict[str, object]:
    return {
        "name": "fanlight",
        "version": version,
        "description": DESCRIPTION,
        "license": "Apache-2.0",
        "bin": {"fanlight": "fanlight.bin"},
        "engines": {"node": ">=20"},
        # Windows has no shell to run the launcher, so npm must be the one to refuse.
        "os": ["!win32"],
        "optionalDependencies": {platform_name(cpu): version for cpu in cpus},
    }


def platform(version: str, cpu: str) -> dict[str, object]:
    return {
        "name": platform_name(cpu),
        "version": version,
        "description": f"The program of the package fanlight, for Linux with glibc on {cpu}",
        "license": "SEE LICENSE IN licenses/THIRD-PARTY.txt",
        "os": ["linux"],
        "cpu": [cpu],
        "libc": ["glibc"],
        # Yarn would keep it in a zip, where it cannot be run.
        "preferUnplugged": True,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=["launcher", "platform"])
    parser.add_argument("version")
    parser.add_argument("cpus", nargs="+", choices=["x64", "arm64"])
    asked = parser.parse_args()
    if asked.kind == "launcher":
        manifest = launcher(asked.version, asked.cpus)
    else:
        manifest = platform(asked.version, *asked.cpus)
    print(json.dumps(manifest, indent=2))


if __name__ == "__main__":
    main()
