"""A program: `sheet_export.py WORKBOOK FOLDER [SHEETS]` writes sheets as tab-separated text.

It has a process to itself because the reader holds a sheet as one dense block, so a tiny workbook
with a cell in each far corner would otherwise end the caller for lack of memory. It prints JSON:
the name and the file of each sheet, or why there are none.
"""

import csv
import datetime
import json
import sys
from pathlib import Path
from typing import Any

MAX_CELLS = 20_000_000
MAX_TEXT_BYTES = 1 << 30
MAX_MEMORY = 3 << 30
TOO_LARGE = f"is past the limit for a workbook, of {MAX_CELLS:,} cells or 1 GiB of text"


class Refusal(Exception):
    """Its message follows the workbook's name."""


def as_text(cell: Any) -> str:
    if isinstance(cell, str):
        return " ".join(cell.splitlines())  # so that rows keep their numbers
    if isinstance(cell, float):
        text = str(int(cell)) if cell.is_integer() else repr(cell)
        return text + "0" * (text[-4:-3] == ".")  # 1.234 could be read as a thousand and more
    if isinstance(cell, datetime.timedelta) and 0 <= cell.days < 1:
        cell = (datetime.datetime.min + cell).time()
    return str(cell)


def choose(book: Any, wanted: str) -> list[str]:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    by_key = {str(number): name for number, name in enumerate(names, 1)}
    by_key |= {name.strip().casefold(): name for name in names}
    wanted = wanted.strip().casefold()
    if wanted in ("", "all") and wanted not in by_key:
        return [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    keys = [wanted] if wanted in by_key else [part.strip() for part in wanted.split(",")]
    for key in keys:
        if key not in by_key:
            raise Refusal(f"is a workbook with no sheet {key!r}; its sheets are {names[:20]}")
    return list(dict.fromkeys(by_key[key] for key in keys))


def export(path: str, folder: str, wanted: str = "") -> dict[str, str]:
    from python_calamine import CalamineWorkbook

    files, cells, written = {}, 0, 0
    with open(path, "rb") as stream:  # by its content, whatever its name ends in
        book = CalamineWorkbook.from_filelike(stream)
    for number, name in enumerate(choose(book, wanted)):
        sheet = book.get_sheet_by_name(name)
        if sheet.start is None or sheet.end is None:
            continue
        cells += (sheet.end[0] + 1) * sheet.width
        if cells > MAX_CELLS:
            raise Refusal(TOO_LARGE)
        files[name] = str(Path(folder, str(number)))
        with open(files[name], "w", encoding="utf-8", newline="") as target:
            writer = csv.writer(target, delimiter="\t", lineterminator="\n")
            for row in sheet.iter_rows():
                texts = list(map(as_text, row[-sheet.width :]))
                written += writer.writerow(texts if any(texts) else [])
                if written > MAX_TEXT_BYTES:
                    raise Refusal(TOO_LARGE)
    return files


def main() -> None:
    from python_calamine import CalamineError, PasswordError

    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        if resource.getrlimit(resource.RLIMIT_AS)[1] == resource.RLIM_INFINITY:
            resource.setrlimit(resource.RLIMIT_AS, (MAX_MEMORY, MAX_MEMORY))
    try:
        result: dict[str, Any] = {"sheets": export(*sys.argv[1:])}
    except Refusal as error:
        result = {"error": str(error)}
    except MemoryError:
        result = {"error": TOO_LARGE}
    except PasswordError:
        result = {"error": "is protected by a password: save a copy without one"}
    except CalamineError as error:
        cause = f"cannot be read as an .xlsx, .xls or .ods workbook: {error}"
        result = {"error": TOO_LARGE if "limit exceeded" in str(error) else cause}
    print(json.dumps(result))


if __name__ == "__main__":
    main()
