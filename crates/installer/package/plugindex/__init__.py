"""Types for InfluxDB 3 plugins. The database does not have this package, so import them under `TYPE_CHECKING`.

`plugindex.testing` runs a plugin in a unit test.
"""

from ._line_builder import LineBuilder
from ._types import InfluxDB3Local, Response, TableBatch

__all__ = ["InfluxDB3Local", "LineBuilder", "Response", "TableBatch"]
