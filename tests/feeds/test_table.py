import pytest

from streamhawkes.errors import InputError
from streamhawkes.feeds.table import read_table
from tests.feeds.reading import save


@pytest.mark.parametrize(("last", "kept"), [("Total,-1300.5", []), ("TOTAL,7", [("TOTAL", 7)])])
def test_positions_as_a_ledger_writes_them(tmp_path, last, kept):
    path = save(tmp_path, ["symbol,quantity", "007,1200", '\'=X,"2,500.5-"', last])
    assert read_table(path, text=["symbol"]).rows() == [("007", 1200), ("=X", -2500.5), *kept]


def test_a_label_in_a_legacy_code_page_needs_the_flag(tmp_path):
    path = save(tmp_path, ["symbol,quantity", "Société,1"], encoding="cp1252")
    with pytest.raises(InputError, match="--encoding"):
        read_table(path, text=["symbol"])
