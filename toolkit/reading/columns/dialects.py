"""What other programs write for a missing value, a zero or a text, put as pandas would put it."""

from typing import Any

import numpy as np

from toolkit.arrays import Booleans, Floats

_R_INTEGER_NA = -(2**31)  # rpy2 hands it over as it is stored.
_PLAIN_OBJECTS = ("string", "integer", "boolean", "date", "datetime", "time", "empty")


def plain_column(series: Any) -> Any:
    """The same column with nan or None for every missing value, true zeros and decoded text."""
    import pandas as pd

    dtype = series.dtype
    if str(dtype).startswith("dictionary<"):  # Arrow's categories.
        return series.array.__arrow_array__().to_pandas().set_axis(series.index)
    if dtype.kind == "f":
        values = series.to_numpy(dtype=getattr(dtype, "numpy_dtype", None), na_value=np.nan)
        # Arrow does not count nan as missing, and R's NA is a nan at which arithmetic warns.
        if (absent := np.isnan(values)).any():
            values = np.where(absent, np.nan, values)
        return pd.Series(true_zeros(values), index=series.index, copy=False)
    if dtype == np.int32:
        return series.mask(absent) if (absent := series == _R_INTEGER_NA).any() else series
    holds_objects = dtype == np.dtype(object) or dtype.kind == "S" or "binary" in str(dtype)
    if holds_objects and pd.api.types.infer_dtype(series) not in _PLAIN_OBJECTS:
        return pd.Series([plain_cell(cell) for cell in series], index=series.index, dtype=object)
    return series


def plain_cell(cell: Any) -> Any:
    """One cell as `plain_column` gives it."""
    if isinstance(cell, bytes):  # pandas.read_sas decodes no text unless it is asked to.
        try:
            return cell.decode()
        except UnicodeDecodeError:
            return cell.decode("latin-1")
    if isinstance(cell, float) and _is_sas_zero(cell):
        return 0.0
    return None if type(cell).__name__ == "StataMissingValue" else cell


def true_zeros(values: Floats) -> Floats:
    """Give back the zeros of a SAS transport file, which pandas.read_sas reads as 5.4e-79."""
    if values.dtype != np.float64 or not (false := _is_sas_zero(values)).any():
        return values
    others = np.abs(values[~false])
    # Among numbers that are nearly as small, it is a measurement.
    return values if ((others > 0) & (others < 1e-70)).any() else np.where(false, 0.0, values)


def _is_sas_zero(values: Any) -> Booleans:
    """Whether it is 16 to the power -65, which a text file may have rounded to two digits."""
    return (values > 5.39e-79) & (values < 5.41e-79)
