import bz2
import gzip
import io
import lzma
import zipfile

import polars as pl
import pytest

from tests.feeds.reading import read, save, stamp

TIMES = [1_705_330_800 * 10**9 + n * n * 10**6 for n in range(700)]
PRICES = [1200 + 0.25 * (n * n % 17) for n in range(700)]
CLEAN = (
    "time,price\n" + "".join(f"{stamp(t)},{p}\n" for t, p in zip(TIMES, PRICES, strict=True))
).encode()


def zipped(content):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as files:
        files.writestr("x.csv", content)
        files.writestr("x.txt", "A report on the gaps in this file")
        files.writestr("__MACOSX/._x.csv", b"\0\5")
    return archive.getvalue()


def written(method, **options):
    target = io.BytesIO()
    getattr(pl.read_csv(CLEAN, try_parse_dates=True), method)(target, **options)
    return target.getvalue()


CONTAINERS = {
    "gzip": lambda: gzip.compress(CLEAN),
    "bzip2": lambda: bz2.compress(CLEAN),
    "xz": lambda: lzma.compress(CLEAN),
    "zstd": lambda: written("write_csv", compression="zstd"),
    "zip": lambda: zipped(CLEAN),
    "tsv": lambda: CLEAN.replace(b",", b"\t"),
    "json lines": lambda: written("write_ndjson"),
    "parquet": lambda: written("write_parquet"),
    "zipped parquet": lambda: zipped(written("write_parquet")),
    "arrow": lambda: written("write_ipc"),
    "byte-order mark": lambda: CLEAN.decode().encode("utf-8-sig"),
    "utf-16, unmarked": lambda: CLEAN.decode().encode("utf-16-le"),
    "utf-32": lambda: CLEAN.decode().encode("utf-32"),
    "old mac": lambda: CLEAN.replace(b"\n", b"\r"),
    "quoted": lambda: written("write_csv", quote_style="always"),
    "padded": lambda: b"sep=;\r\n" + CLEAN.upper().replace(b",", b" ; ").replace(b"\n", b";\n\n"),
    "western title": lambda: "Cours à Paris\n".encode("cp1252") + CLEAN,
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_each_container_is_told_from_its_content(tmp_path, container):
    found = read(save(tmp_path, CONTAINERS[container](), "x.dat"))
    assert (found.times, found.prices) == (TIMES, PRICES)
    assert not found.skipped
