"""The parts of a cluster that need no server."""

from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamhawkes.errors import ParameterError
from streamhawkes.live.cluster.layout import BOOKS, INTAKE, Layout, symbol_in, token_of
from streamhawkes.live.cluster.members.roster import LEASE, TRUSTED, Member, Roster, Silences
from streamhawkes.live.cluster.snapshots import Saved, to_keep
from streamhawkes.live.jetstream.address import Address

DUTIES = [*Layout("c", 32).parts, INTAKE]


def settle(roster):
    """Every member takes its turns until nothing changes. Returns the changes of owner."""
    before = dict(roster.owners)
    for member in 2 * list(roster.members):
        due = roster.claim(member, DUTIES)
        roster.release(member, set(roster.duties_of(member)) - due)
    return sum(roster.owners[duty] != before.get(duty) for duty in DUTIES[:32])


@given(st.lists(st.sampled_from("abcdefgh"), max_size=30))
def test_shares_stay_equal_and_few_partitions_move(changes):
    roster = Roster("c", members={"z": Member("z")})
    settle(roster)
    for member in changes:
        if is_leaving := member in roster.members:
            roster.strike_off(member)
        else:
            roster.members[member] = Member(member)
        moved, count = settle(roster), len(roster.members)
        shares = Counter(roster.owners[duty] for duty in DUTIES[:32])
        assert shares.keys() == roster.members.keys()
        assert max(shares.values()) - min(shares.values()) <= 1
        assert moved <= -(-32 // (count + is_leaving))
        assert count == 1 or roster.owners[BOOKS] != roster.owners[INTAKE]


def test_a_member_lapses_after_its_lease_but_not_for_an_outage_of_all():
    roster, silences = Roster("c", members={"a": Member("a"), "b": Member("b")}), Silences()
    for second in range(int(LEASE) + 1):
        roster.members["a"].beat += 1
        assert silences.lapsed(roster, second) == []
    assert silences.lapsed(roster, LEASE + 0.1) == ["b"]
    assert silences.lapsed(roster, LEASE + 60) == []
    assert TRUSTED < LEASE


@given(st.text(min_size=1))
def test_any_symbol_is_one_token_with_one_spelling(symbol):
    token = token_of(symbol)
    assert not set(token) & set(".*> \t\r\n")
    assert symbol_in(token) == symbol
    assert symbol_in(token + "%41") is None


def test_old_snapshots_go_but_those_that_the_books_copy_from():
    symbols = [Saved(position, position * 10**9, "0", "c") for position in range(1, 1000, 10)]
    books = [Saved(position, position * 10**9, BOOKS, "c") for position in (1, 505, 705)]
    kept = to_keep(symbols + books, now=1000, seconds=80, messages=1e9)
    positions = sorted(saved.position for saved in kept if saved.part == "0")
    assert positions == [501, 701, *range(911, 1000, 10)]


@pytest.mark.parametrize(
    "text",
    ["mqtt://u:hush@h", "nats://u:hush@h:port", "nats://u:hush@h/a.b", "nats://h/a,nats://i/b"],
)
def test_a_bad_address_is_refused_and_not_quoted(text):
    with pytest.raises(ParameterError, match="cluster") as refusal:
        Address.parse(text)
    assert "hush" not in str(refusal.value)


def test_an_address_keeps_its_password_to_itself():
    address = Address.parse("nats://u:hu%2Fsh@a, tls://[::1]:5/risk")
    assert str(address) == "nats://a:4222,tls://[::1]:5/risk"
    assert "sh" not in repr(address).replace("risk", "")
    assert address.options()["password"] == "hu/sh"
