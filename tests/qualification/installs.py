"""Install from a built wheel and from a local git URL, outside the checkout, and run the demo from each.

    python -m tests.qualification.installs

It installs the last commit, needs pip's package index, and compiles the kernels twice: allow ten minutes. The second
install is made read-only, with no cache folder to write to, and must come out unchanged.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.support.outside import ROOT
from tests.support.targets import report

CLEAN = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "NUMBA_", "CHIRPTRACK_"))}


def run(*arguments, **options):
    result = subprocess.run(list(map(str, arguments)), capture_output=True, text=True, **{"env": CLEAN, **options})
    if result.returncode:
        sys.exit(f"{arguments} failed:\n{result.stdout}{result.stderr}")
    return result.stdout + result.stderr


def install(folder, requirement):
    run(sys.executable, "-m", "venv", folder)
    run(folder / "bin/pip", "install", "--quiet", requirement)
    return folder


def files_in(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


def demo(name, environment, cache, as_user=()):
    """The demo's own exit status says whether it ran; it must also have tracked every target."""
    variables = CLEAN | {"XDG_CACHE_HOME": str(cache), "HOME": str(cache)}
    output = run(*as_user, environment / "bin/chirptrack", "demo", "--seconds", 10, cwd=environment, env=variables)
    print(output[-1500:], flush=True)
    return (
        f"{name}: the demo says that it is compiling, then tracks",
        "compiling" in output and "4 of 4 targets tracked" in output,
    )


def main(scratch):
    run("git", "clone", "--quiet", ROOT, scratch / "clone")
    run(sys.executable, "-m", "build", "--outdir", scratch / "dist", scratch / "clone")
    from_wheel = install(scratch / "from-wheel", next((scratch / "dist").glob("*.whl")))
    checks = [demo("wheel", from_wheel, scratch / "cache")]

    from_git = install(scratch / "from-git", f"git+{ROOT.as_uri()}")
    before = files_in(from_git)
    run("chmod", "-R", "a-w", from_git)
    # Root ignores permissions unless it gives up that privilege.
    as_user = ("setpriv", "--bounding-set=-dac_override") if os.geteuid() == 0 else ()
    try:
        checks.append(demo("git URL, read-only", from_git, from_git / "no-cache", as_user))
    finally:
        run("chmod", "-R", "u+w", from_git)
    return *checks, ("the read-only install is unchanged", files_in(from_git) == before)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        report(*main(Path(folder)))
