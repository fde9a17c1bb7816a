from unittest import mock

import pandas as pd
from torch import _inductor

from filterbench.bench import compare
from filterbench.filters import KF
from support import scalar_plant, scores


def test_other_seeds_and_noise_levels_reuse_the_compiled_steps():
    def run(compile, seed=0, **noise):
        options = {"runs": 5, "steps": 9, "seed": seed, "latency": False, "compile": compile}
        return compare(scalar_plant(A=0.9, **noise), KF(), **options)

    run(True)
    with mock.patch.object(_inductor, "compile", side_effect=AssertionError("compiled again")):
        for changes in ({"seed": 1}, {"R": 7.0}, {"Q": 0.01}):
            reused, eager = run(True, **changes), run(False, **changes)
            assert reused.setup.compiled == ["kf"]
            pd.testing.assert_frame_equal(scores(reused.table), scores(eager.table), rtol=1e-10)
        assert not _inductor.compile.called
