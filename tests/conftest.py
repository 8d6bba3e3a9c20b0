import json
import os
from pathlib import Path

import pytest
from hypothesis import settings
from typer.testing import CliRunner

from optcharge.cli import app

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
# For pytest-xdist's workers, which already fill every core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def own_kernel_cache(tmp_path_factory):
    """One for the whole run, which its processes share."""
    folder = tmp_path_factory.getbasetemp()
    os.environ["OPTCHARGE_CACHE"] = str(
        (folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder) / "cache"
    )


@pytest.fixture(autouse=True)
def one_worker_unless_asked(monkeypatch):
    """The tests already fill every core."""
    monkeypatch.setattr("optcharge.studies.sweep.sweep.usable_cores", lambda: 1)


@pytest.fixture
def shared():
    """The folder of reference material beside the checkout. It is optional, except in CI."""
    folder = Path(__file__).parents[2] / "shared"
    if not (folder / "cases").is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("../shared is absent")
    return folder


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs the command line in an empty folder. With --json, `.data` is what it printed."""
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments):
        outcome = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        outcome.data = json.loads(outcome.stdout) if "--json" in arguments else None
        return outcome

    return invoke
