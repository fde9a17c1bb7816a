import logging

import pytest

from filterbench.bench import read_log
from support import scalar_plant
from support.log_files import IN_SECONDS


@pytest.fixture
def log(tmp_path, caplog):
    """Read rows parted by ↵, whose sensor is v, for a plant that counts seconds."""
    caplog.set_level(logging.WARNING)

    def run(rows, unit="s", **options):
        path = tmp_path / "log.csv"
        path.write_text(rows.replace(" ↵ ", "\n") + "\n", encoding="utf-8")
        plant = IN_SECONDS if unit else scalar_plant()
        return read_log(path, options.pop("plant", plant), **{"y": "v"} | options)

    return run
