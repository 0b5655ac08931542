"""A dense linear solver for the kernels; numba's own takes several seconds to compile."""

from toolkit.arrays import Floats
from toolkit.compilation import compiled


@compiled
def solve_in_place(system: Floats, size: int) -> None:
    """Gaussian elimination with pivoting. Column `size` holds the right side, then the answer."""
    for column in range(size):
        pivot = column
        for row in range(column + 1, size):
            if abs(system[row, column]) > abs(system[pivot, column]):
                pivot = row
        for j in range(column, size + 1):
            system[column, j], system[pivot, j] = system[pivot, j], system[column, j]
        source = system[column, column + 1 : size + 1]
        for row in range(column + 1, size):
            factor = system[row, column] / system[column, column]
            if factor != 0.0:
                # Slices indexed from zero let the compiler vectorise the loop.
                target = system[row, column + 1 : size + 1]
                for j in range(len(source)):
                    target[j] -= factor * source[j]
    for row in range(size - 1, -1, -1):
        for j in range(row + 1, size):
            system[row, size] -= system[row, j] * system[j, size]
        system[row, size] /= system[row, row]
