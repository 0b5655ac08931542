"""Numbers as text, rounded in the direction that claims less."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal

DOWN, NEAREST, UP = ROUND_FLOOR, ROUND_HALF_EVEN, ROUND_CEILING
_SMALLEST_PVALUE = 1e-4  # No approximation to a tail is trusted further out.
_FLOAT_DIGITS = Context(prec=13)  # Later digits are the noise of arithmetic, as in 0.1 + 0.2.


class Figure(str):
    """Numbers that are already text. A table aligns them to the right, and LaTeX typesets them."""

    @property
    def value(self) -> float:
        """The number that a lone figure shows."""
        return float(self.replace(",", "") or "nan")


def fixed(value: float, decimals: int, direction: str = NEAREST) -> Figure:
    """Round to so many decimals, which are negative for tens, hundreds and so on."""
    if not math.isfinite(value):
        return Figure("" if math.isnan(value) else float(value))
    number = _FLOAT_DIGITS.create_decimal_from_float(float(value))
    last = max(-decimals, number.adjusted() - 10)
    number = number.quantize(Decimal(f"1e{last}"), direction, _FLOAT_DIGITS)
    if number and not -6 <= number.adjusted() < 12:
        return Figure(f"{number.normalize(_FLOAT_DIGITS):e}")
    return Figure(f"{number:z,f}")


def decimals_for(value: float, digits: int) -> int:
    """Count the decimals that give a value so many significant digits."""
    if not (value and math.isfinite(value)):
        return 0
    return digits - 1 - _FLOAT_DIGITS.create_decimal_from_float(float(value)).adjusted()


def significant(value: float, digits: int = 3, direction: str = NEAREST) -> Figure:
    """Round to so many significant digits, but keep those of the units in an ordinary number."""
    decimals = decimals_for(value, digits)
    return fixed(value, decimals if abs(value) >= 1e12 else max(decimals, 0), direction)


def pvalue_figure(pvalue: float, alpha: float = 0.05) -> Figure:
    """Round up to two digits, or to as many as keep the p-value on its side of `alpha`."""
    if pvalue < min(_SMALLEST_PVALUE, alpha):
        return Figure(f"<{min(_SMALLEST_PVALUE, alpha):g}")
    figures = [significant(pvalue, digits, UP) for digits in range(2, 8)]
    return next((f for f in figures if not pvalue < alpha or float(f) < alpha), figures[-1])
