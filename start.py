"""Run cycleopf from a checkout, in an environment that this script makes in .venv.

python3 start.py solve case118    any cycleopf command
python3 start.py test             the tests; further arguments go to pytest
python3 start.py lint             ruff, mypy and fatou
python3 start.py docs             the manual as a site in build/site
python3 start.py docs serve       the same on a local server, which its search needs
python3 start.py benchmark        benchmarks/run.py, with its arguments
"""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
PYTHON = str(PROGRAMS / "python")
# Without -P the checkout's juliapkg.json joins the installed one, and Julia's packages are
# resolved anew whenever the launcher changes.
MODULE = [PYTHON, "-P", "-m"]


def install(extras: str) -> None:
    """Install the checkout with these extras, unless that was done since its needs changed."""
    needs = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "juliapkg.json"))
    stamp = ENVIRONMENT / f"installed-{hashlib.sha256(needs + extras.encode()).hexdigest()[:16]}"
    if stamp.exists():
        return
    print(f"Installing cycleopf[{extras}] into {ENVIRONMENT} ...", file=sys.stderr)
    if not any(PROGRAMS.glob("pip*")):
        subprocess.run([sys.executable, "-m", "venv", ENVIRONMENT], check=True, stdout=sys.stderr)
    command = [PYTHON, "-m", "pip", "install", "--quiet", "--editable", f".[{extras}]"]
    subprocess.run(command, check=True, cwd=ROOT, stdout=sys.stderr)
    stamp.touch()


def lint() -> int:
    commands = ["ruff check", "ruff format --check", "mypy", "fatou lint julia"]
    failed = False
    for command in commands:
        print(command, flush=True)
        program, *arguments = command.split()
        failed |= subprocess.call([str(PROGRAMS / program), *arguments], cwd=ROOT) != 0
    return int(failed)


def main(arguments: list[str]) -> int:
    if not arguments:
        print(__doc__, file=sys.stderr)
        return 2
    task, rest = arguments[0], arguments[1:]
    if task == "test":
        install("test")
        return subprocess.call([*MODULE, "pytest", *rest], cwd=ROOT)
    if task == "lint":
        install("test,lint")  # mypy reads the optional packages' types
        return lint()
    if task == "docs":
        install("docs")
        return subprocess.call([*MODULE, "mkdocs", *(rest or ["build"])], cwd=ROOT)
    if task == "benchmark":
        install("benchmark")
        return subprocess.call([PYTHON, str(ROOT / "benchmarks/run.py"), *rest])
    install("cases,plot")
    return subprocess.call([*MODULE, "cycleopf", *arguments])


if __name__ == "__main__":
    if sys.hexversion < 0x030B0000:
        sys.exit(f"cycleopf needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    try:
        sys.exit(main(sys.argv[1:]))
    except subprocess.CalledProcessError:
        sys.exit("Setting up the environment failed; the reason is above.")
    except KeyboardInterrupt:
        sys.exit(130)
