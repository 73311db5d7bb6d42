"""What the benchmarks share: the real data, a scratch folder, and the measuring of a command."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
SHARED = Path(os.environ.get("FINK_FAT_SHARED", ROOT.parent / "shared"))
MONTH = SHARED / "data/ztf_2020_09/alerts.parquet"
MONTH_LABELS = SHARED / "data/ztf_2020_09/labels.parquet"
CANDIDATES = SHARED / "data/ztf_candidates/alerts.parquet"
SCRATCH = ROOT / ".cache/benchmarks"
RELEASE = "4742dcb"

# A child's peak memory starts from its parent's, so a small process stands between them.
_METER = """
import os, subprocess, sys
child = subprocess.Popen(sys.argv[1:], stdout=sys.stderr)
_, status, usage = os.wait4(child.pid, 0)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
sys.exit(os.waitstatus_to_exitcode(status))
"""


class Cost(NamedTuple):
    cpu_s: float
    wall_s: float
    peak_mib: float

    def __str__(self) -> str:
        return f"{self.cpu_s:.2f} CPU-s, {self.wall_s:.2f} s, {self.peak_mib:,.0f} MiB"


def measure(*command: object, cwd: Path = ROOT, **environment: str) -> Cost:
    """Run a command from start to finish in a process of its own."""
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", **environment}  # as an installed package runs
    started = time.perf_counter()
    meter = [sys.executable, "-S", "-c", _METER, *map(str, command)]
    done = subprocess.run(meter, capture_output=True, text=True, cwd=cwd, env=environment)
    if done.returncode:
        raise SystemExit(done.stderr)
    cpu_s, peak_mib = map(float, done.stdout.split())
    return Cost(cpu_s, time.perf_counter() - started, peak_mib)


def fink_fat(*arguments: object, **environment: str) -> Cost:
    return measure(sys.executable, "-m", "fink_fat_module", *arguments, **environment)


def last_release() -> Path:
    """A folder in which Python imports the package as it was released."""
    folder = SCRATCH / f"release-{RELEASE}"
    if not (folder / "fink_fat_module").exists():
        archive = subprocess.check_output(["git", "archive", RELEASE, "fink_fat_module"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", fresh_folder(folder.name)], input=archive, check=True)
    return folder


def released_fink_fat(*arguments: object, **environment: str) -> Cost:
    return measure(sys.executable, "-m", "fink_fat_module", *arguments, cwd=last_release(), **environment)


def peer(script: str, module: str) -> list[object] | None:
    """The command of a script in peers/, or None if its program is not installed in its environment."""
    python = Path(os.environ.get("FINK_FAT_PEERS", ROOT / ".venv-peers")) / module / "bin/python"
    if (
        python.exists()
        and subprocess.run([python, "-c", f"import {module}"], capture_output=True).returncode == 0
    ):
        return [python, ROOT / "benchmarks/peers" / script]
    report(module, "not installed, so not measured")
    return None


def fresh_folder(name: str) -> Path:
    folder = SCRATCH / name
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    return folder


def linked_copy(folder: Path, copy: Path) -> Path:
    """A catalog's files are never changed, so links to them will do."""
    shutil.rmtree(copy, ignore_errors=True)
    return shutil.copytree(folder, copy, copy_function=os.link, ignore=shutil.ignore_patterns(".lock"))


def warm_up() -> None:
    """Compile the linker's kernels, so that what is measured next finds them cached."""
    fink_fat("demo", "--out", fresh_folder("warm-up") / "demo")


def month_catalog() -> Path:
    """The catalog of the paper's month, which is linked once and kept."""
    folder = SCRATCH / "month"
    if not (folder / "catalog.json").exists():
        fink_fat("link", MONTH, "--out", fresh_folder("month"))
    return folder


def referee(folder: Path, labels: Path, *flags: str) -> dict:
    """The figures of the independent scorer."""
    command = [sys.executable, SHARED / "score.py", folder, labels, "--json", *flags]
    return json.loads(subprocess.check_output(command))


def report(what: str, figure: object, target: str = "") -> None:
    print(f"  {what:<44}{figure!s:<44}{target and f'target: {target}'}".rstrip(), flush=True)
