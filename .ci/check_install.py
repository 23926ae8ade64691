"""Run the README's example outside the checkout: from a wheel, from git, and read-only.

What is checked is the last commit. Each case starts with no compiled code.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
NOBODY = 65534


def run(*command: object, **options: object) -> None:
    subprocess.run([str(each) for each in command], check=True, **options)


def install(python: object, folder: Path, requirement: object) -> Path:
    run(python, "-m", "venv", folder)
    run(folder / "bin/python", "-m", "pip", "install", "--quiet", requirement)
    return folder / "bin/python"


def run_example(python: Path, example: str, folder: Path, **options: object) -> None:
    """Run it in a new folder, which is also the home folder, with none of the caller's caches."""
    folder.mkdir()
    (folder / "example.py").write_text(example, encoding="utf-8")
    if "user" in options:
        os.chown(folder, NOBODY, NOBODY)
    dropped = ("PYTHON", "NUMBA_", "XDG_", "MPL", "LD_LIBRARY_PATH")
    environment = {k: v for k, v in os.environ.items() if not k.startswith(dropped)}
    environment |= {"HOME": str(folder), "MPLBACKEND": "Agg", **options.pop("env", {})}
    done = subprocess.run(
        [python, "example.py"],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        **options,
    )
    sys.stderr.write(done.stderr)
    if done.returncode or "Panel average" not in done.stdout:
        sys.exit(f"{folder.name}: FAILED\n{done.stdout}")
    print(f"{folder.name}: passed", flush=True)


def read_only(wheel: Path, example: str, work: Path) -> None:
    python, options = Path(sys.executable).resolve(), {}
    if os.geteuid() == 0:
        # Root ignores permissions, so another user runs the example. That user may not be able to
        # read root's own Python, so it gets a copy.
        options = {"user": NOBODY, "group": NOBODY, "extra_groups": []}
        if not all(folder.stat().st_mode & 0o001 for folder in python.parents):
            unused = shutil.ignore_patterns("site-packages", "test")
            copy = shutil.copytree(sys.base_prefix, work / "python", symlinks=True, ignore=unused)
            python = copy / python.relative_to(Path(sys.base_prefix).resolve())
            options["env"] = {"LD_LIBRARY_PATH": str(copy / "lib")}
    python = install(python, work / "read-only-env", wheel)
    run("chmod", "-R", "a+rX,a-w", work / "read-only-env")
    check = "import os, panelqr\nassert not os.access(panelqr.__path__[0], os.W_OK), 'writable'\n"
    try:
        run_example(python, check + example, work / "read-only", **options)
    finally:
        run("chmod", "-R", "u+w", work / "read-only-env")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        work = Path(name).resolve()
        work.chmod(0o755)
        run("git", "clone", "--quiet", ROOT, work / "source")
        readme = (work / "source/README.md").read_text(encoding="utf-8")
        example = "".join(re.findall(r"^```python\n(.*?)^```$", readme, re.M | re.S))

        python = install(sys.executable, work / "git-env", f"git+{ROOT.as_uri()}")
        run(python, "-m", "pip", "wheel", "--quiet", "--no-deps", "-w", work, work / "source")
        (wheel,) = work.glob("panelqr-*.whl")
        run_example(python, example, work / "git")
        run_example(install(sys.executable, work / "wheel-env", wheel), example, work / "wheel")
        read_only(wheel, example, work)


if __name__ == "__main__":
    main()
