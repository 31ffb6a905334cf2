"""Every check is a session. `nox` runs the quick ones; `nox -l` lists the rest."""

from pathlib import Path

import nox

nox.needs_version = ">=2025.2.9"
nox.options.sessions = ["lint", "types", "layers", "tests", "docs"]
nox.options.default_venv_backend = "uv|virtualenv"

PROJECT = nox.project.load_toml("pyproject.toml")


def group(name):
    return nox.project.dependency_groups(PROJECT, name)


@nox.session
def lint(session):
    """ruff, on all code."""
    session.install(*group("lint"))
    session.run("ruff", "check")
    session.run("ruff", "format", "--check")


@nox.session
def types(session):
    """mypy, on the source."""
    session.install("-e", ".", *group("lint"))
    session.run("mypy")


@nox.session
def layers(session):
    """A layer imports only from layers below it."""
    session.install(*group("lint"))
    session.run("lint-imports", env={"PYTHONPATH": "."})


@nox.session
def tests(session):
    """The tests. Those on public data need BILINLS_DATA."""
    session.install("-e", ".[test]")
    session.run("pytest", "-n", "auto", "-m", "not study", *session.posargs)


@nox.session
def studies(session):
    """The tests that take a minute or so each."""
    session.install("-e", ".[test]")
    session.run("pytest", "-n", "auto", "-m", "study", *session.posargs)


@nox.session(python="3.14")
def newest(session):
    """The tests on the newest Python that is supported."""
    tests(session)


@nox.session(python="3.11")
def oldest(session):
    """The tests on the least version of each dependency that pyproject.toml allows."""
    project = PROJECT["project"]
    wanted = [
        *project["dependencies"],
        *project["optional-dependencies"]["control"],
        *project["optional-dependencies"]["dask"],
        *project["optional-dependencies"]["hdf5"],
        *project["optional-dependencies"]["parquet"],
        *project["optional-dependencies"]["tdms"],
    ]
    session.install("-e", ".[test]", *(requirement.replace(">=", "==") for requirement in wanted))
    # Old releases trip deprecations in their own, newer dependencies.
    session.run("pytest", "-n", "auto", "-m", "not study", "-W", "ignore::DeprecationWarning", *session.posargs)


@nox.session
def docs(session):
    """The manual, into docs/_build. A warning is an error."""
    session.install("-e", ".", *group("docs"))
    session.run("sphinx-build", "-W", "--keep-going", "-q", "docs", "docs/_build")


@nox.session(venv_backend="venv")
@nox.parametrize("source", ["wheel", "git"])
def package(session, source):
    """The main job, outside the checkout, from a wheel or from the last commit, with no extras."""
    root, scratch = Path.cwd(), Path(session.create_tmp()).resolve()
    if source == "wheel":
        session.run("python", "-m", "pip", "wheel", "-q", "--no-deps", "-w", str(scratch), ".")
    session.install(str(max(scratch.glob("*.whl"))) if source == "wheel" else f"git+{root.as_uri()}")
    session.chdir(scratch)
    record = str(root / "examples/plant.csv")
    flags = ["--input", "valve", "--output", "temperature", "--save", "plant.json", "--plot", "report.png"]
    control = ["--process", "auto", "--tune", "--to-c", "plant.c"]
    report = session.run("bilinls", "identify", record, *flags, *control, env={"PYTHONPATH": None}, silent=True)
    if "integral time" not in report or "plant_step" not in Path("plant.c").read_text():
        session.error("the PID settings or the C code are missing")
    session.run("bilinls", "simulate", "plant.json", record, "--to", "out.csv", env={"PYTHONPATH": None})


@nox.session
def bench(session):
    """The benchmarks against peers. Name suites after -- to run only those."""
    session.install("-e", ".", *group("bench"))
    session.run("python", "-m", "benchmarks", *session.posargs)
