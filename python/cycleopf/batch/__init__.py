"""Many scenarios of one case, solved on this machine's cores or on any executor."""

from cycleopf.batch.api import solve_many
from cycleopf.batch.sampling import sample

__all__ = ["sample", "solve_many"]
