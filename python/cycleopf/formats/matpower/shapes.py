"""What keeps MATPOWER's matrices from being read as tables at all."""

from cycleopf.formats.matpower import stand_ins
from cycleopf.formats.matpower.costs import cost_row_errors
from cycleopf.formats.matpower.layout import END_SHUNTS, FEWEST_COLUMNS, INPUT_COLUMNS, Matrices
from cycleopf.formats.uses import error_about


def shape_errors(matrices: Matrices) -> list[str]:
    errors = [] if matrices["baseMVA"].size == 1 else ["`baseMVA` must be one number"]
    for key, fewest in FEWEST_COLUMNS.items():
        if 0 < (width := matrices[key].shape[1]) < fewest:
            needed = ", ".join(list(INPUT_COLUMNS[key])[:fewest])
            errors.append(f"{key} has {width} columns, but needs {fewest}: {needed}")
    for key, owner, multiples in (
        ("gencost", "gen", (1, 2)),
        ("dclinecost", "dcline", (1,)),
        ("branch_shunt", "branch", (1,)),
    ):
        rows, owners = len(matrices[key]), len(matrices[owner])
        if rows and rows not in [multiple * owners for multiple in multiples]:
            second = ", or two with reactive costs" if key == "gencost" else ""
            problem = f"{key} has {rows} rows, but {owner} has {owners} and needs one each{second}"
            errors.append(error_about(key, problem))
        if rows and key != "branch_shunt":
            errors += [error_about(key, problem) for problem in cost_row_errors(key, matrices[key])]
    if matrices["branch_shunt"].shape[1] not in (0, len(END_SHUNTS)):
        errors.append(f"branch_shunt needs the columns {', '.join(END_SHUNTS)}")
    if (width := matrices["storage"].shape[1]) > FEWEST_COLUMNS["storage"]:
        errors.append(f"storage has {width} columns, so it is not PowerModels' table of 17")
    return errors + stand_ins.list_errors(matrices[stand_ins.FIELD])
