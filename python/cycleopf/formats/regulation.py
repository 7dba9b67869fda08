"""Which bus each generator regulates."""

import numpy as np
import pandas as pd

from cycleopf.formats.tables import Tables, optional_column


def regulated_positions(tables: Tables) -> np.ndarray:
    """For each generator, where in the bus table its `regulated_bus` is, or else its own bus."""
    asked, own = optional_column(tables.gen, "regulated_bus"), tables.gen["bus"].to_numpy()
    numbers = np.where(np.isnan(asked), own, asked).astype(np.int64)
    return tables.bus.index.get_indexer(pd.Index(numbers))
