#!/usr/bin/env python3
"""Builds a relocatable Linux archive: the binary, its Z3, the examples, the manual and every licence."""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
LICENCE_FILE = re.compile(r"licen[cs]e|copying|copyright|notice", re.IGNORECASE)


def output(*command: str | Path, env: dict[str, str] | None = None) -> str:
    return subprocess.run(command, cwd=ROOT, env=env, check=True, stdout=subprocess.PIPE, text=True).stdout


def build(profile: str) -> tuple[Path, Path]:
    """Builds a binary that looks for Z3 in ../lib, and gives it with the folder of the Z3 that it was linked to."""
    # A folder of its own, since this binary would not start from target/release.
    env = {"CARGO_TARGET_DIR": str(ROOT / "target/archive")} | dict(os.environ) | {"RPLC_Z3_RUNPATH": "$ORIGIN/../lib"}
    flags = ["--locked", "--bin", "rplc", "--profile", profile, "--message-format", "json-render-diagnostics"]
    messages: list[dict[str, Any]] = [json.loads(line) for line in output("cargo", "build", *flags, env=env).splitlines()]
    binary = next(Path(message["executable"]) for message in messages if message.get("executable"))
    folders = (Path(message["out_dir"], "z3") for message in messages if "out_dir" in message)
    return binary, next(folder for folder in folders if folder.is_dir())


def linked_crates(host: str) -> list[dict[str, Any]]:
    """The packages that rplc depends on at run time, and rplc itself first."""
    metadata = json.loads(output("cargo", "metadata", "--locked", "--format-version", "1", "--filter-platform", host))
    nodes = {node["id"]: node for node in metadata["resolve"]["nodes"]}
    found: list[str] = [metadata["resolve"]["root"]]
    for package in found:
        for dependency in nodes[package]["deps"]:
            if dependency["pkg"] not in found and any(kind["kind"] is None for kind in dependency["dep_kinds"]):
                found.append(dependency["pkg"])
    packages = {package["id"]: package for package in metadata["packages"]}
    return [packages[package] for package in found]


def copy_licences(crates: list[dict[str, Any]], folder: Path) -> None:
    folder.mkdir()
    shutil.copy(ROOT / "packaging/z3-licence.txt", folder / "z3.txt")
    index: list[str] = []
    for crate in sorted(crates, key=lambda crate: (crate["name"], crate["version"])):
        name = f"{crate['name']}-{crate['version']}"
        index.append(f"{name}: {crate['license']} ({crate['repository']})\n")
        for file in Path(crate["manifest_path"]).parent.iterdir():
            if file.is_file() and LICENCE_FILE.match(file.name):
                (folder / name).mkdir(exist_ok=True)
                shutil.copy(file, folder / name)
    (folder / "crates.txt").write_text("".join(index))


def without_owner(entry: tarfile.TarInfo) -> tarfile.TarInfo:
    entry.uid, entry.gid, entry.uname, entry.gname = 0, 0, "", ""
    return entry


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--profile", default="release", help="the Cargo profile (default: release)")
    parser.add_argument("--into", type=Path, default=ROOT / "target", help="where to put the archive (default: target)")
    options = parser.parse_args()
    host = output("rustc", "--print", "host-tuple").strip()
    if "linux" not in host:
        sys.exit(f"archives are built for Linux only, and this is {host}")
    binary, z3_folder = build(options.profile)
    z3_name = re.findall(r"\[(libz3[^]]*)\]", output("readelf", "--dynamic", binary))[0]
    rplc, *crates = linked_crates(host)
    name = f"rplc-{rplc['version']}-{host}"
    options.into.mkdir(parents=True, exist_ok=True)
    archive = options.into / f"{name}.tar.gz"
    with tempfile.TemporaryDirectory() as scratch:
        top = Path(scratch, name)
        for source, place in [(binary, "bin/rplc"), (z3_folder / z3_name, f"lib/{z3_name}")]:
            (top / place).parent.mkdir(parents=True)
            shutil.copy(source, top / place)
        for file in ["LICENSE", "README.md"]:
            shutil.copy(ROOT / file, top)
        for folder in ["docs", "examples"]:
            shutil.copytree(ROOT / folder, top / folder)
        copy_licences(crates, top / "licences")
        with tarfile.open(archive, "w:gz", compresslevel=6) as packed:
            packed.add(top, arcname=name, filter=without_owner)
    print(archive)


if __name__ == "__main__":
    main()
