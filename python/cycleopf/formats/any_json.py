"""Tell apart the three kinds of JSON file that hold a network."""

import json
from pathlib import Path
from typing import Any

from cycleopf.errors import CaseError
from cycleopf.files.text import read_text
from cycleopf.formats.own_json import case_from_result
from cycleopf.formats.pandapower.json_file import decode_net
from cycleopf.formats.pandapower.read import from_pandapower
from cycleopf.formats.powermodels.read import from_powermodels, is_powermodels
from cycleopf.formats.tables import Tables


def read_json(path: Path) -> Tables:
    """Read PowerModels data, a pandapower net or a result that cycleopf saved."""
    place, name, source = str(path), path.stem, str(path.absolute())
    data = _parse(read_text(path), place)
    if isinstance(data, dict):
        if data.get("_class") == "pandapowerNet":
            return from_pandapower(decode_net(data, place), name, source)
        if "ext_grid" in data and "bus" in data and "baseMVA" not in data:
            raise CaseError(
                f"{place} is a net of pandapower 1.6.0 or older; "
                "open it with pandapower's from_json, and pass the net or save it again"
            )
        if is_powermodels(data):
            return from_powermodels(data, name, source)
        if "format_version" in data:
            return case_from_result(data, place, source)
        if "termination_status" in data:
            raise CaseError(f"{place} is a PowerModels result; load the network data instead")
    raise CaseError(
        f"{place} is not PowerModels data, a pandapower net or a result saved by cycleopf"
    )


def _parse(text: str, place: str) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        """A repeated key would silently drop a component."""
        found = dict(pairs)
        if len(found) < len(pairs):
            repeated = next(key for key, _ in pairs if found.pop(key, found) is found)
            raise CaseError(f"{place}: the key {repeated!r:.40} appears twice in one object")
        return found

    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except CaseError:
        raise
    except json.JSONDecodeError as error:
        where = f"{place}, line {error.lineno}, column {error.colno}"
        raise CaseError(f"{where}: this is not valid JSON ({error.msg})") from None
    except RecursionError:
        raise CaseError(f"{place}: the JSON is nested too deeply") from None
    except ValueError:
        raise CaseError(f"{place}: a whole number has too many digits") from None
