"""curvewatch: a streaming monitor for transfer functions.

The names here are the public Python interface. The modules below are internal and may change.
"""

from importlib.metadata import version as _version

from curvewatch._arrays import Estimate, denoised_index, index_of_increase
from curvewatch.client import Client, CurvewatchError
from curvewatch.estimators.index.true_index import true_index

__all__ = [
    "Client",
    "CurvewatchError",
    "Estimate",
    "denoised_index",
    "index_of_increase",
    "true_index",
]
__version__ = _version("curvewatch")
