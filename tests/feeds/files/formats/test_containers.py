import bz2
import gzip
import io
import lzma
import struct
import tarfile
import zipfile

import polars as pl
import pytest

from streamhawkes.errors import InputError
from streamhawkes.feeds.files.open import packing
from streamhawkes.feeds.files.open.packing import zstd
from tests.feeds.reading import columns, read, save, stamp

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


def tarred(members, packing="gz"):
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode=f"w:{packing}") as files:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            if isinstance(content, str):
                member.type, member.linkname, content = tarfile.SYMTYPE, content, b""
            member.size = len(content)
            files.addfile(member, io.BytesIO(content))
    return archive.getvalue()


def written(method, **options):
    target = io.BytesIO()
    getattr(pl.read_csv(CLEAN, try_parse_dates=True), method)(target, **options)
    return target.getvalue()


CONTAINERS = {
    "gzip": lambda: gzip.compress(CLEAN),
    "bzip2": lambda: bz2.compress(CLEAN),
    "bzip2, level 1": lambda: bz2.compress(CLEAN, 1),
    "zstd of parquet": lambda: zstd.compress(written("write_parquet")),
    "tar": lambda: tarred({"./x.csv": CLEAN, "README": b"Prices"}, ""),
    "tar.xz of gzip": lambda: tarred({"../x.csv.gz": gzip.compress(CLEAN)}, "xz"),
    "tar.zst": lambda: zstd.compress(tarred({"x.csv": CLEAN}, "")),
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


def test_a_tar_of_daily_files_reads_as_their_folder(tmp_path):
    days = {
        f"ES_2024-01-1{n}.csv": f"date,close\n2024-01-1{n},{10 + n % 2}\n".encode()
        for n in range(3)
    }
    found = read(save(tmp_path, tarred(days), "days.tar.gz"))
    assert (found.symbols, found.prices) == (["ES"] * 3, [10, 11, 10])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (tarred({"x.csv": CLEAN})[:-20], "damaged or cut short"),
        (tarred({"x.csv": CLEAN}, "")[:2000], "damaged or cut short"),
        (bz2.compress(CLEAN, 1)[:40] + bytes(500), "damaged or cut short"),
        (zstd.compress(CLEAN)[:-20], "damaged or cut short"),
        (tarred({"x.csv": "elsewhere/y.csv"}), "x.csv is a link"),
        (tarred({"x.zip": zipped(CLEAN)}), "archive within an archive"),
        (zstd.compress(b"DBN\x02" + bytes(range(128, 256))), "Databento's DBN: convert it"),
        (b"\x89HDF\r\n\x1a\n" + bytes(90), "is HDF5"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_error_names_the_true_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(save(tmp_path, content, "x.dat"))


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        bz2.compress,
        lzma.compress,
        zstd.compress,
        zipped,
        lambda text: tarred({"x.csv": text}),
    ],
)
def test_unpacking_past_the_limit_is_refused_before_any_row_is_parsed(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(packing, "FREE_BYTES", 1 << 10)
    assert read(save(tmp_path, pack(CLEAN))).prices == PRICES
    with pytest.raises(InputError, match="past the limit on unpacking"):
        read(save(tmp_path, pack(b"time,price\n" + b"bad,row\n" * 200_000)))


def test_a_binary_column_is_named_only_if_it_is_needed(tmp_path):
    raw = [struct.pack("<q", round(price * 1e9)) for price in PRICES]
    frame = pl.DataFrame({"ts_event": TIMES, "price": raw, "other": PRICES})
    frame.write_parquet(tmp_path / "x.parquet")
    with pytest.raises(InputError, match=r"x\.parquet: the column 'price' is of type Binary"):
        read(tmp_path / "x.parquet")
    frame.with_columns(price="other", size="price", symbol=pl.lit(b"ES")).write_parquet(
        tmp_path / "x.parquet"
    )
    found = read(tmp_path / "x.parquet")
    assert (found.prices, found.symbols[0]) == (PRICES, "ES")


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("日期,开盘,收盘,最高,最低,成交量", "gbk"),
        ("日付,始値,終値,高値,安値,出来高", "cp932"),
        ("Дата,Открытие,Закрытие,Максимум,Минимум,Объем", "cp1251"),
    ],
)
def test_a_code_page_is_known_by_its_header(tmp_path, header, encoding):
    path = save(tmp_path, [header, "2024-01-15,10,11,12,9,500"], encoding=encoding)
    assert columns(path, "price", "high", "low", "size")[:4] == ([11], [12], [9], [500])


def test_a_header_in_another_code_page_names_the_flag(tmp_path):
    path = save(tmp_path, ["날짜,시가,종가", "2024-01-15,10,10.1"], encoding="cp949")
    with pytest.raises(InputError, match="--encoding"):
        read(path)
