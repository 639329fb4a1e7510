"""Asks cargo which crates the programs link."""

import json
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Crate:
    name: str
    version: str
    licence: str | None
    authors: list[str]
    folder: Path


def metadata(target: str, has_heic: bool) -> Any:
    command = ["cargo", "metadata", "--locked", "--format-version=1", f"--filter-platform={target}"]
    if not has_heic:
        command.append("--no-default-features")
    return json.loads(subprocess.check_output(command))


def of_programs(metadata: Any, programs: list[str]) -> list[Crate]:
    """Other people's crates only. Each program has the name of its package."""
    packages = {package["id"]: package for package in metadata["packages"]}
    dependencies = {node["id"]: node["deps"] for node in metadata["resolve"]["nodes"]}
    ours = {packages[member]["name"]: member for member in metadata["workspace_members"]}

    reached = set()
    waiting = [ours[program] for program in programs]
    while waiting:
        current = waiting.pop()
        if current in reached or is_macro(packages[current]):
            continue
        reached.add(current)
        for dependency in dependencies[current]:
            # The other kinds are for build scripts and tests.
            if any(use["kind"] is None for use in dependency["dep_kinds"]):
                waiting.append(dependency["pkg"])

    crates = [crate_of(packages[each]) for each in reached - set(ours.values())]
    return sorted(crates, key=lambda crate: (crate.name, crate.version))


def is_macro(package: Any) -> bool:
    return any("proc-macro" in target["kind"] for target in package["targets"])


def crate_of(package: Any) -> Crate:
    folder = Path(package["manifest_path"]).parent
    return Crate(package["name"], package["version"], package["license"], package["authors"], folder)
