"""The small part of MATLAB that case files use, evaluated without executing anything.

Text becomes `tokens` (runs of plain rows in one piece), then a tree (`parser`, `syntax`), whose
statements the `interpreter` follows. Values come from the `evaluator`, with `arrays`, `indexing`
and `functions`, within a `budget`.
"""
