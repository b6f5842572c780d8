"""The real caudates, read without Fshape."""

import numpy as np
import pandas as pd


def load_caudates(folder):
    """Thickness by subject, the table's path, which subjects have all covariates, and those as numbers."""
    table, stored = pd.read_csv(folder / "covariates.csv"), np.load(folder / "caudate_thickness_138.npz")
    assert list(table["participant_id"]) == list(stored["subject"])
    columns = {name: table[name].to_numpy(float) for name in ("group", "sex", "age")}
    return stored["left"].astype(float), folder / "covariates.csv", np.isfinite(sum(columns.values())), columns
