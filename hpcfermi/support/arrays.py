"""The array type used in annotations."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

# Most arrays here are real or complex according to the job, so the element type stays open.
Array: TypeAlias = NDArray[Any]
COMPLEX_BYTES = 16
