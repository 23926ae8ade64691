"""Run the tests in a temporary environment with the oldest or the newest versions allowed.

Usage: ``python .ci/test_versions.py oldest|newest [pytest's arguments]``
"""

import configparser
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def interpreters() -> dict[int, str]:
    """The Pythons that work, on the path or under pyenv, by minor version."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    found = {}
    for minor in range(11, 20):
        name = f"python3.{minor}"
        for path in filter(None, [shutil.which(name), *pyenv.glob(f"versions/*/bin/{name}")]):
            if (
                subprocess.run([path, "-c", "import ensurepip"], capture_output=True).returncode
                == 0
            ):
                found.setdefault(minor, str(path))
    return found


def floors() -> list[str]:
    """The run-time requirements, each held to its least version."""
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    listed = setup["options"]["install_requires"] + setup["options.extras_require"]["climate"]
    return [f"{name}=={least}" for name, least in re.findall(r"([\w-]+)>=([\w.]+)", listed)]


def main(which: str = "", *arguments: str) -> int:
    if which not in ("oldest", "newest"):
        sys.exit(__doc__)
    found = interpreters()
    minor, pins = (11, floors()) if which == "oldest" else (max(found, default=11), [])
    if minor not in found:
        sys.exit(f"This needs python3.{minor}, on the path or under pyenv.")
    with tempfile.TemporaryDirectory() as folder:
        python = f"{folder}/bin/python"
        subprocess.run([found[minor], "-m", "venv", folder], check=True)
        install = [python, "-m", "pip", "install", "--quiet", "--editable", f"{ROOT}[test]", *pins]
        subprocess.run(install, check=True)
        print(f"Python 3.{minor}", flush=True)
        subprocess.run([python, "-m", "pip", "list"], check=True)
        # Code compiled by other versions of the libraries must not be reused, nor overwritten.
        environment = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/numba"}
        tests = [python, "-m", "pytest", "-n", "auto", "--maxprocesses", "4", *arguments]
        return subprocess.run(tests, cwd=ROOT, env=environment).returncode


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
