"""Count a study's verdicts, with those that were computed apart from the fixed labels."""

from collections.abc import Iterator

import pandas as pd

_KINDS = {"test": "tested claims", "calibration": "calibrations", "label": "figures not tested"}


def claim_counts(claims: pd.DataFrame) -> Iterator[tuple[str, str, str]]:
    """Yield each verdict, its count, and what it is counted among."""
    for kind, noun in _KINDS.items():
        verdicts = claims.loc[claims["kind"] == kind, "verdict"]
        for verdict, count in verdicts.value_counts().items():
            yield str(verdict), str(count), f"of {len(verdicts)} {noun}"
