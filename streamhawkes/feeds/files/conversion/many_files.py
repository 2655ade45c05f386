"""Read many files: those of one shape in one folder share a reading."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from typing import IO, Any

from streamhawkes.errors import InputError
from streamhawkes.feeds.files.conversion.convert import Converter
from streamhawkes.feeds.files.conversion.loading import LoadedFile, error_summary, load_file
from streamhawkes.feeds.files.formats.alike import Shape, can_join, join_files, series_of, shape_of
from streamhawkes.feeds.files.formats.containers import Input, inputs_of, naming
from streamhawkes.feeds.files.formats.tables import NoRowsError
from streamhawkes.feeds.reading import Notify, ReadOptions


class Loader:
    """Reads inputs into `store`. `convert` gives the converter of an input, under some options."""

    def __init__(
        self,
        convert: Callable[[Input, ReadOptions], Converter],
        options: ReadOptions,
        store: IO[bytes],
        warn: Notify,
        progress: Callable[[float], None],
    ) -> None:
        self.skipped: Counter[str] = Counter()
        self._convert, self._options, self._store = convert, options, store
        self._warn, self._progress = warn, progress
        self._files: dict[int, LoadedFile] = {}  # by the input's place
        self._lent: dict[Shape | None, tuple[str, dict[str, Any]]] = {}
        self._done, self._total = 0, 1

    def load(self, inputs: Sequence[Input], fail: Callable[[InputError], None]) -> list[LoadedFile]:
        """The files in the order given. `fail` gets the error of each that gives no tick."""
        self._total = sum(found.size for found in inputs) or 1
        shapes = [shape_of(f.origin) if len(inputs) > 1 and f.origin else None for f in inputs]
        series: dict[tuple[Shape | None, str], list[int]] = {}
        for place, found in enumerate(inputs):
            series.setdefault((shapes[place], series_of(found.name)), []).append(place)
        left = []
        for (shape, _), places in series.items():
            if not (shape and self._load_joined([inputs[p] for p in places], places[0], shape)):
                left += places
        waiting = [p for p in sorted(left) if not self._load_one(inputs[p], p, shapes[p], fail)]
        for place in waiting:
            self._load_one(inputs[place], place, shapes[place], fail, is_retry=True)
        return [file for _, file in sorted(self._files.items())]

    def _load_joined(self, inputs: list[Input], place: int, shape: Shape) -> bool:
        """As one table, which is far quicker. Whatever needs to know its file rules that out."""
        origins = [found.origin for found in inputs if found.origin]
        if not can_join([origin.size for origin in origins]):
            return False
        with suppress(InputError), ExitStack() as scratch:
            (joined,) = inputs_of(join_files(origins, shape, scratch), self._options, scratch)
            converter = self._convert(joined, self._options.model_copy(update={"on_error": "stop"}))
            clock = converter.clock
            if not converter.schema.symbol or clock.dateless or clock.plain or not clock.columns:
                return False
            size = sum(found.size for found in inputs)
            file = self._spool(converter, place, size)
            repeated_hour = clock.wall_clock and clock.wall_clock.repeated_hour_rows
            if converter.carried_quotes or repeated_hour or converter.skipped["not_data"]:
                return False
            self._keep(file, converter, place, size)
            self._lent.setdefault(shape, (series_of(inputs[0].name), _guesses(converter)))
            return True
        return False

    def _load_one(
        self,
        found: Input,
        place: int,
        shape: Shape | None,
        fail: Callable[[InputError], None],
        is_retry: bool = False,
    ) -> bool:
        """False if its reading is in doubt, and a later file of its shape may settle that."""
        series, lent = self._lent.get(shape, ("", {}))
        shares = is_retry or series == series_of(found.name)
        # Dates keep their own order if they show one, since a wrong one could pass unseen.
        lent = lent if is_retry else {k: v for k, v in lent.items() if k == "column_names"}
        options = self._options.model_copy(update=lent if shares else {})
        converter = None
        try:
            with naming(found.name):
                converter = self._convert(found, options)
                file = self._spool(converter, place, found.size)
        except NoRowsError as error:
            self.skipped += converter.skipped if converter else Counter()
            fail(error)
        except InputError as error:
            if shape and converter is None and not is_retry:
                return False
            fail(error)
        else:
            self._keep(file, converter, place, found.size)
            if shape and file:
                self._lent.setdefault(shape, (series_of(found.name), _guesses(converter)))
        return True

    def _spool(self, converter: Converter, place: int, size: int) -> LoadedFile | None:
        def advance(fraction: float) -> None:
            self._progress((self._done + fraction * size) / self._total)

        return load_file(converter, self._store, place, advance)

    def _keep(self, file: LoadedFile | None, converter: Converter, place: int, size: int) -> None:
        self.skipped += converter.skipped
        self._done += size
        if file:
            self._files[place] = file
            for warning in file.warnings:
                self._warn(f"{file.reading.file}: {warning}")
        if summary := error_summary(converter):
            self._warn(summary)


def _guesses(converter: Converter) -> dict[str, Any]:
    """What was found of one file, as the options that would say it of another."""
    schema = converter.schema
    guesses: dict[str, Any] = {"decimal": schema.decimal, "date_order": converter.clock.date_order}
    if schema.table.facts.get("header") == "none" and not schema.layout.name:
        guesses["column_names"] = tuple(schema.table.head.columns)
    return {name: guess for name, guess in guesses.items() if guess}
