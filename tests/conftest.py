import os
from pathlib import Path

import pytest
import torch
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")
torch.set_num_threads(1)


@pytest.fixture(scope="session", autouse=True)
def _nothing_leaves_the_test_folders(tmp_path_factory):
    scratch = str(tmp_path_factory.mktemp("wandb"))
    os.environ["FILTERBENCH_CACHE"] = str(tmp_path_factory.mktemp("weights"))
    os.environ.update(WANDB_MODE="offline", WANDB_ERROR_REPORTING="false")
    os.environ.update({f"WANDB_{n}DIR": scratch for n in ("", "DATA_", "CACHE_", "CONFIG_")})


@pytest.fixture(scope="session")
def data():
    if "FILTERBENCH_DATA" not in os.environ:
        pytest.skip("FILTERBENCH_DATA does not name the folder of measured logs")
    return Path(os.environ["FILTERBENCH_DATA"])


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run a command in this process, inside an empty folder. Returns what it printed."""
    from filterbench.bench.cli.main import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("WANDB_MODE", "disabled")

    def run(*arguments, fails=False):
        status = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert (status != 0) == fails, printed.err
        assert "Traceback" not in printed.err
        return printed.err if fails else printed.out + printed.err

    return run
