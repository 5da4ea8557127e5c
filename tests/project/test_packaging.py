"""The package as users get it: installed outside the checkout, with no network."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).parents[2]
PIP = (sys.executable, "-m", "pip", "--disable-pip-version-check", "--no-cache-dir")
OFFLINE = ("--no-deps", "--no-index", "--no-build-isolation")


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def project(tmp_path):
    folder = tmp_path / "project"
    shutil.copytree(ROOT / "mne_spiked", folder / "mne_spiked")
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    return folder


def as_wheel(project):
    run(*PIP, "wheel", *OFFLINE, "--wheel-dir", project.parent, project)
    (wheel,) = project.parent.glob("mne_spiked-*.whl")
    return wheel


def as_git_url(project):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    settings = ("user.name=test", "user.email=test@example.org", "commit.gpgsign=false")
    git = ("git", "-C", project, *(word for s in settings for word in ("-c", s)))
    for step in (["init"], ["add", "."], ["commit", "--message", "Add the project"]):
        run(*git, *step)
    return f"git+{project.as_uri()}"


def test_the_wheel_holds_every_file_of_the_package(project):
    (wheel,) = WheelBuilder(str(project)).build(versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if name.startswith("mne_spiked/")}
    files = (
        path for path in project.glob("mne_spiked/**/*.*") if path.suffix != ".pyc"
    )
    assert packed == {path.relative_to(project).as_posix() for path in files}


@pytest.mark.slow
@pytest.mark.parametrize("source", [as_wheel, as_git_url])
def test_the_installed_demo_runs(project, tmp_path, source):
    site = tmp_path / "site"
    run(*PIP, "install", *OFFLINE, "--target", site, source(project))
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    where = "import mne_spiked; print(mne_spiked.__file__)"
    imported = Path(run(sys.executable, "-c", where, **options).strip())
    assert imported.is_relative_to(site)
    assert (site / "mne_spiked" / "py.typed").exists()
    lines = run(shutil.which("mne-spiked", path=site / "bin"), "demo", **options)
    assert ["spe", "4", "4"] in [line.split()[:3] for line in lines.splitlines()]
