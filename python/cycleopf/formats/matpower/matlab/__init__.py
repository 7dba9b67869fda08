"""The small part of MATLAB that case files use, evaluated without executing anything.

Text becomes `tokens` (runs of `plain` rows in one piece), then a tree (`parser`, `syntax`),
then values (`evaluator`, with `arrays`, `indexing` and `functions`).
"""

from cycleopf.formats.matpower.matlab.evaluator import Workspace, evaluate

__all__ = ["Workspace", "evaluate"]
