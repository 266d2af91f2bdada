"""What only logs and their tables can do to an inbox."""

import os

import pytest

from dirgnm.aquifer.reader import CampaignReader
from dirgnm.inbox.inbox import Inbox

LOG = "time,B,C\n2025-03-01 12:01:00,0.110,0.051\n2025-03-01 12:02:00,0.152,0.083\n"


def follow(field, log):
    field.write("model.wells", "well,rate,start\nA,-0.002,2025-03-01 12:00:00\n")
    field.write("data.paths", log)
    case = field.case()
    inbox = Inbox(case.data.paths, case.data, CampaignReader(case), follow=True)
    assert inbox.take().values.tolist() == [0.11, 0.051, 0.152, 0.083]
    inbox.save(field.folder / "ledger")
    return inbox


@pytest.mark.parametrize(
    ("tail", "more"),
    [
        ("2025-0", []),
        ("2025-03-01 12:03:00,0.1", []),
        ("2025-03-01 12:03:00,0.178,0.1", []),
        ("2025-03-01 12:03:00,0.178,0.104", [0.178, 0.104]),
    ],
)
def test_following_may_end_in_the_middle_of_a_row(field, tail, more):
    inbox = follow(field, LOG + tail)
    inbox.drain()
    assert inbox.take().values.tolist() == [0.11, 0.051, 0.152, 0.083, *more]


def test_a_spoilt_table_is_named_until_it_is_mended(field):
    inbox = follow(field, LOG)
    for clock, rate in enumerate(("-0.OO3", "-0.003")):
        field.write("model.wells", f"well,rate,start\nA,{rate},2025-03-01 12:00:00\n")
        os.utime(field.keys["model.wells"], (clock, clock))
        assert inbox.take()
        assert [rate in each.message for each in inbox.troubles()] == ([True] if "O" in rate else [])


def test_a_corrected_unit_makes_another_campaign(field):
    inbox = follow(field, LOG)
    before = next(inbox.so_far()).design
    field.write("data.paths", LOG.replace("B,", "B (ft),"))
    inbox.drain()
    assert not inbox.take().design.equals(before)
