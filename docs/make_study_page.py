"""Write study.md from the schema: python docs/make_study_page.py"""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

from mpopf.case.keys.section import Section
from mpopf.case.keys.tables import DeviceTable
from mpopf.case.study import Study

HEAD = """# Study reference

A study is a YAML file, an entry of the workflow's config, or a dictionary for `mpopf.solve`. Only
`feeder` is required. An unknown key is an error. Paths start at the folder of the file that names
them. This page is generated from the schema by `docs/make_study_page.py`.

A built-in name brings its paper's settings, and any key of yours replaces them:

| Feeder | What it is | Brings |
|---|---|---|
| `ieee123` | single-phase IEEE 123, 128 buses | `socp`, `paper` profiles, limits 0.95 to 1.05, \
lossless batteries between 30% and 95% |
| `ieee123x<k>` | k copies of it behind a trunk of 0.02/k Ω; \
copy m carries 1 + 0.05 sin m times the load | the same |
| `copperplate` | one bus, one battery | model `copperplate`, `paper` profiles |
| `lv33` | unbalanced, 400 V, a stand-in | `sdp` (`ac` with vehicles or flexible loads), \
`exchange`, 8 hours, PV at unity power factor |
| `case33bw` | Baran and Wu's feeder, from pandapower | `paper` profiles |
"""


def _nested(kind: Any) -> Iterator[Any]:
    yield kind
    for part in get_args(kind):
        yield from _nested(part)


def _tables(section: type[Section], path: str) -> Iterator[str]:
    rows, later = [], []
    for key, field in section.model_fields.items():
        kinds = list(dict.fromkeys(_nested(field.annotation)))
        choices = ", ".join(f"`{kind}`" for kind in kinds if isinstance(kind, str))
        inner = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Section)]
        later += [(kind, f"{path}{key}.") for kind in inner if kind is not DeviceTable]
        default = "required" if field.is_required() else ""
        if isinstance(field.default, str | float | int):
            default = "`" + re.sub('"', "", json.dumps(field.default)) + "`"
        meaning = f"{field.description} {f'Values: {choices}.' * bool(choices)}"
        rows.append(f"| `{key}` | {default} | {meaning.strip()}{' Keys below.' * bool(inner)} |\n")
    title = f"`{path[:-1]}`" if path else "Keys"
    title = (
        "A [table of devices](tables.md#devices), in place of a list"
        if section is DeviceTable
        else title
    )
    yield f"\n## {title}\n\n| Key | Default | Meaning |\n|---|---|---|\n{''.join(rows)}"
    for kind, name in later:
        yield from _tables(kind, name)


def page() -> str:
    return HEAD + "".join([*_tables(Study, ""), *_tables(DeviceTable, "")])


if __name__ == "__main__":
    Path(__file__).with_name("study.md").write_text(page(), encoding="utf-8")
