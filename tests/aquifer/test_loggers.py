"""Loggers' own files, their clocks, and logs that are long or still growing."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from dirgnm import InputError
from dirgnm.aquifer.campaign import join_logs
from dirgnm.aquifer.logs import read_log
from dirgnm.aquifer.pumping_tests import PumpingTests
from dirgnm.aquifer.wells import read_wells
from dirgnm.data import table_reader, text
from dirgnm.data.grid import Grid

START, DAY = "2025-03-04 10:00:00", 86_400
# B's level is 8 m ten minutes before the pump starts, and falls by 0.1 and 0.3 m after 10 and 40 minutes.
SECONDS, LEVELS = [-600, 600, 2400], np.array([8, 7.9, 7.7])


def rows(form, per_metre=1.0):
    moments = [datetime.fromisoformat(START) + timedelta(seconds=each) for each in SECONDS]
    lines = zip(moments, LEVELS * per_metre, SECONDS, strict=True)
    return "".join(f"{moment:{form}}\n".format(level, since + 600) for moment, level, since in lines)


def read(field, log, start=START, name="B.csv"):
    field.write("model.wells", f"well,rate,start\nA,-0.002,{start}\n")
    (field.folder / name).write_text(log)
    return PumpingTests.make_plan(field.case({"data.paths": str(field.folder / name)}), None)


XLE = (
    '<?xml version="1.0" ?>\n<Body_xle><Instrument_info_data_header><Location>Mill & B</Location>'
    + "</Instrument_info_data_header><Ch1_data_header><Identification>Level</Identification><Unit>ft</Unit>"
    + "</Ch1_data_header><Data>\n"
    + rows("<Log><Date>%Y/%m/%d</Date><Time>%H:%M:%S</Time><ms>0</ms><ch1>{0}</ch1></Log>", 1 / 0.3048)
    + "</Data></Body_xle>\n"
)
VUSITU = (
    "<html><body><table><tr><td><span>Location Name</span> = <span>B</span></td></tr>\n"
    + "<tr><td>Device Model = Level TROLL 700</td></tr><tr><td>Date Time</td><td>Depth (cm) (700001)</td></tr>\n"
    + rows("<tr><td>%Y-%m-%d %H:%M:%S</td><td>{0}</td></tr>", 100)
    + "</table></body></html>\n"
)
LOGGERS = {
    "Solinst in feet": "Location:\nB\nLEVEL\nUNIT: ft\nOffset: 0.0 ft\nTEMPERATURE\nUNIT: °C\n"
    + "Date,Time,ms,LEVEL,TEMPERATURE\n"
    + rows("%Y/%m/%d,%H:%M:%S,0,{0},10.1", 1 / 0.3048),
    "Solinst in kPa": "LEVEL\nUNIT: kPa\nDate,Time,LEVEL\n" + rows("%Y/%m/%d,%H:%M:%S,{0}", 9.80665),
    "In-Situ": ",Elapsed Time,,\nDate and Time,Seconds  ,Level (m),\n" + rows("%Y-%m-%d %H:%M:%S  ,  {1},{0},"),
    "Diver": "Date/time;Pressure[cm];Temperature[°C]\n"
    + rows("%Y/%m/%d %H:%M:%S;{0};10.1", 100)
    + "END OF DATA FILE OF DATALOGGER FOR WINDOWS\n",
    "HOBO": '"Plot Title: B"\n"#","Date Time, GMT+00:00",'
    + '"Abs Pres, psi (LGR S/N: 1, SEN S/N: 1)","Temp, °F (LGR S/N: 1)"\n'
    + rows("1,%m/%d/%y %I:%M:%S %p,{0},50.1", 9806.65 / 6894.757),
    "Solinst's older export": "Serial Number\n\t7\nLEVEL\n\tUnit\n\t\tcm\n\tOffset\n\t\t0.00   cm\nTEMPERATURE\n"
    + "\tUnit\n\t\tDeg C\n,Date,Time,100 ms,LEVEL,TEMPERATURE\n"
    + rows("1,%Y-%m-%d,%H:%M:%S,0,{0},10.1", 100),
    "Solinst's oldest export": "Channel 1\n\tIdentification\n\t\tLEVEL\n\tOffset\n\t\t0.00   cm\n\tAltitude\n\t\t9 m\n"
    + ",Date,Time,100 ms,LEVEL\n"
    + rows("1,%Y-%m-%d,%H:%M:%S,0,{0}", 100),
    "Solinst by way of a spreadsheet": "LEVEL;;\nUNIT: ft;;\nDate;Time;LEVEL\n"
    + rows("%Y/%m/%d;%H:%M:%S;{0}", 1 / 0.3048),
    "lev": "[Channel 1]\n  Identification =LEVEL\n  Reference =0.0 m\n[CHANNEL 1 from data header]\n"
    + "  Identification =LEVEL  \n  Unit =ft\n[CHANNEL 2 from data header]\n  Identification =TEMPERATURE\n"
    + "  Unit =°C\n[Data]\n3\n"
    + rows("%Y/%m/%d %H:%M:%S.0   {0}   7.1", 1 / 0.3048),
    "mon": "[Channel 1]\n  Identification =PRESSURE\n  Reference level =400.0  cm\n  Altitude =0 m\n\n[Data]\n3\n"
    + rows("%Y/%m/%d %H:%M:%S.0   {0}", 100)
    + "END OF DATA FILE OF DATALOGGER FOR WINDOWS\n",
    "xle": XLE,
    "VuSitu": VUSITU,
    "Win-Situ's depth": "Application:,WinSitu.exe\nDate and Time,Pressure (PSI),Depth (ft)\n"
    + rows("%m/%d/%Y %I:%M:%S %p,1,{0}", 1 / 0.3048),
    "Win-Situ's depth to water": "Application:,WinSitu.exe\nDate and Time,Depth (m),Level Depth To Water (cm)\n"
    + rows("%Y-%m-%d %H:%M:%S,1,{0}", -100),
    "HOBOconnect": '#,Date-Time (GMT),"Absolute Pressure , kPa",End of File\n'
    + rows("1,%m/%d/%Y %H:%M:%S,{0},", 9.80665),
    "month first": "Date,Time,Level (m)\n" + rows("%m/%d/%Y,%I:%M:%S %p,{0}"),
    "day first": "Date,Time,Level (m)\n" + rows("%d/%m/%Y,%H:%M,{0}"),
    "a short year first": "time,head\n" + rows("%y/%m/%d %H:%M,{0}"),
    "a month's name": "time;head\n" + rows("%B %d, %Y %H:%M;{0}"),
    "digits": "time,head\n" + rows("%Y%m%d%H%M,{0}"),
    "a row of units": "Date,Time,Level\ndd/mm/yyyy,hh:mm:ss,cm H2O\n" + rows("%d/%m/%Y,%H:%M:%S,{0}", 100),
    "a well's letter": "time,Well A,head B\n" + rows("%Y-%m-%dT%H:%M,1,{0}"),
    "titles in a comment": "# time (min), head (m)\n-10 8\n10 7.9\n40 7.7\n",
}


@pytest.mark.parametrize("logger", LOGGERS)
def test_every_logger_gives_the_same_test(field, logger):
    campaign = read(field, LOGGERS[logger], START + "Z" if "HOBO" in logger else START)
    assert campaign.times.tolist() == SECONDS and campaign.wells.tolist() == [1, 1, 1]
    assert campaign.drawdowns == pytest.approx([0, 0.1, 0.3])
    assert not campaign.doubts


@pytest.mark.parametrize("logger", ["Solinst in feet", "HOBO", "xle", "VuSitu"])
def test_the_notes_name_the_well_if_the_file_does_not(field, logger):
    assert read(field, LOGGERS[logger], name="20250304.txt").wells.tolist() == [1, 1, 1]


def test_a_loggers_level_whose_unit_is_lost_is_refused(field):
    with pytest.raises(InputError, match="notes give no unit for 'LEVEL'"):
        read(field, "Serial_number:\n7\nDate,Time,LEVEL\n" + rows("%Y/%m/%d,%H:%M:%S,{0}", 100))


@pytest.mark.parametrize("content", [XLE, VUSITU])
def test_cut_markup_is_refused(field, content):
    with pytest.raises(InputError, match="csv is truncated"):
        read(field, content[:-40])


@pytest.mark.parametrize(
    "log",
    [
        "Date,Time,ms,LEVEL\n2025/03/04,10:00:00,500,8\n2025/03/04,10:00:01,0,7\n2025/03/04,10:00:01,500,6\n",
        "Date,Time,100 ms,LEVEL\n2025/03/04,10:00:00,5,8\n2025/03/04,10:00:01,0,7\n2025/03/04,10:00:01,5,6\n",
        "Date and Time,Seconds,Level\n2025-03-04 10:00:00.5,7,8\n2025-03-04 10:00:01,7.5,7\n2025-03-04 10:00:01,8,6\n",
        "Instrument number = UTC+2\nDate/time,Level\n" + "".join(f"2025/03/04 12:00:0{k},8\n" for k in (0.5, 1, 1.5)),
    ],
)
def test_fractions_of_a_second_and_a_divers_zone_count(field, log):
    assert read(field, log, START + "Z").times.tolist() == [0.5, 1, 1.5]


@pytest.mark.parametrize(
    ("title", "others", "drawdown", "doubt"),
    [
        ("depth", "head", 0.3, "The depth in B moves against the other logs, and was taken for the water above"),
        ("depth", "depth", 0.3, "The depth in B moves against"),
        ("depth to water", "head", -0.3, "The water in B moves against the other logs"),
    ],
)
def test_only_a_bare_depth_is_turned_to_agree_with_the_other_logs(field, title, others, drawdown, doubt):
    field.write("model.wells", "well,rate\nA,-0.002\n")
    for name, heading, levels in (("B", title, LEVELS), ("C", others, LEVELS if others == "head" else 10 - LEVELS)):
        np.savetxt(field.folder / f"{name}.csv", np.c_[SECONDS, levels], delimiter=",", header=f"time,{heading}")
    paths = [str(field.folder / f"{name}.csv") for name in "BC"]
    campaign = PumpingTests.make_plan(field.case({"data.paths": paths}), None)
    assert campaign.drawdowns[[2, 5]] == pytest.approx([drawdown, 0.3])
    assert len(campaign.doubts) == 1 and doubt in campaign.doubts[0]


@pytest.mark.parametrize(
    ("title", "times", "start", "expected", "doubt"),
    [
        ("time (mm:ss)", ["00:30", "40:00"], "0", [30, 2400], ""),
        ("time (hh:mm)", ["00:30", "40:00"], "00:10:00", [1200, 143_400], ""),
        ("elapsed time", ["00:00:30", "40:00:00"], "0", [30, 144_000], ""),
        ("time", ["00:00:30", "00:40:00"], "0", [30, 2400], "count from the test's start"),
        ("time", ["00:00:30", "00:40:00"], START, [30, 2400], "count from the test's start"),
        ("time", ["00:30", "01:00"], "23:50", [2400, 4200], ""),
        ("time", ["202603290115", "202603290215"], "2026-03-29 01:00", [900, 4500], ""),
        ("time", ["01.02.2024", "01.03.2024", "01.04.2024"], "01.01.2024", [DAY * n for n in (31, 60, 91)], ""),
        ("time", ["03/04/2025 23:00", "03/05/2025 01:00"], "03/04/2025 22:00", [3600, 10_800], "4 March 2025 or"),
        ("time", ["03.04.2025 10:00"], START, [30 * DAY], "30 days after the pump starts"),
        ("time", ["2025-06-04 10:10 CEST", "2025-06-04 10:20+02"], "2025-06-04 08:00Z", [600, 1200], ""),
        ("time", ["2025-06-04 10:10+0200"], "2025-06-04 10:00", [600], "Only some times state a zone"),
        ("time", ["2025-06-04 10:10"], "2025-06-04 10:00 +02:00", [600], "Only some times state a zone"),
        ("time", [f"2025-10-26 02:{m}" for m in (40, 50, "00")], "2025-10-26 01:00", [6000, 6600, 3600], "summer"),
    ],
)
def test_times_are_read_or_their_doubt_is_named(field, title, times, start, expected, doubt):
    campaign = read(field, f"{title},drawdown\n" + "".join(f"{time},0.1\n" for time in times), start)
    assert campaign.times.tolist() == expected
    assert doubt in " ".join(campaign.doubts) and bool(doubt) == bool(campaign.doubts)


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        (["00:30", "01:00"], r"Add \(hh:mm\) or \(mm:ss\)"),
        (["05:00", "45:00"], r"Add \(hh:mm\) or \(mm:ss\)"),
        (["2.02603E+11"], "too large for seconds"),
        (["2025-03-04 10:00", "10:05"], "row [23]: the time is not written like the others"),
        (["2025-03-04 10:00", "2025-03-04 1x:05"], "row 3: expected a time"),
        (["2025-03-04 10:00", "2025-03-04 25:05"], "row 3: expected a time"),
    ],
)
@pytest.mark.parametrize("start", ["0", "00:00:00", START])
def test_times_that_would_mislead_are_refused(field, times, cause, start):
    with pytest.raises(InputError, match=cause):
        read(field, "time,drawdown\n" + "".join(f"{time},0.1\n" for time in times), start)


@pytest.fixture
def reader(field, monkeypatch):
    """Reads B.csv in pieces of some ten rows."""
    monkeypatch.setattr(text, "BLOCK_BYTES", 100)
    monkeypatch.setattr(table_reader, "ROWS_FOR_LAYOUT", 10)
    field.write("model.wells", "well,rate\nA,-0.002\n")
    case = field.case()
    site, rates = read_wells(case)

    def read(final=False, earlier=None, name="B.csv"):
        return read_log(field.folder / name, site, rates, case.data, final, earlier)

    read.join = lambda *logs: join_logs(logs, site, rates, case.data, case.aquifer)
    return read


@pytest.mark.parametrize(
    ("encoding", "end", "delimiter"),
    [("utf-8", "\n", ","), ("cp1252", "\r\n", ";"), ("utf-8-sig", "\n", " "), ("utf-16", "\r\n", "\t")],
)
def test_a_log_that_grows_by_any_bytes_gives_its_whole_lines(field, reader, encoding, end, delimiter):
    lines, expected = ["time,drawdown"], []
    for second in range(1, 120):
        lines += [f"{second},{second / 8}"]
        lines += {40: ["# 5 °C, 6"], 60: ["", "time,drawdown"], 80: ["% 1,2"], 100: ["Mean,3"]}.get(second, [])
        expected += [
            (len(end.join([*lines[: lines.index(f"{second},{second / 8}") + 1], ""]).encode(encoding)), second)
        ]
    content, log = end.join([*lines, ""]).replace(",", delimiter).encode(encoding), None
    for size in [*range(60, len(content), 23), len(content)]:
        (field.folder / "B.csv").write_bytes(content[:size])
        log = reader(earlier=log)
        seconds = [second for needed, second in expected if needed <= size]
        assert log.rows.stamps["value"].tolist() == seconds
        assert log.rows.values.ravel().tolist() == [second / 8 for second in seconds]
    assert [lines[number - 1] for number in log.rows.numbers] == [f"{second},{second / 8}" for second in seconds]


def test_only_new_lines_are_parsed_unless_old_ones_changed(field, reader, monkeypatch):
    path, parsed, stamps = field.folder / "B.csv", [], Grid.stamps
    monkeypatch.setattr(Grid, "stamps", lambda grid, columns: parsed.append(grid.height) or stamps(grid, columns))
    content = "time,drawdown\n" + "".join(f"{second},0.5\n" for second in range(1, 501))
    path.write_text(content)
    log = reader()
    path.write_text(content + "501,0.25\n502,0.1")
    parsed.clear()
    log = reader(earlier=log)
    assert sum(parsed) == 1 and log.rows.values[-1] == 0.25
    log = reader(final=True, earlier=log)
    assert sum(parsed) == 2 and log.rows.values[-1] == 0.1
    path.write_text(content + "501,0.25\n502,0.125\n")
    log = reader(earlier=log)
    assert log.rows.values[-2:].tolist() == [[0.25], [0.125]]
    path.write_text(path.read_text().replace("\n250,0.5", "\n250,0.7"))
    assert reader(earlier=log).rows.values[249] == 0.7
    path.write_text(path.read_text() + "503,ERR\n")
    with pytest.raises(InputError, match="row 504, column 2: expected a number"):
        reader(earlier=log)


def test_a_later_download_adds_only_its_new_rows_at_the_same_static_level(field, reader):
    downloads = {"B_1.csv": "0,8\n60,7.9\n60,7.9\n", "B_2.csv": "60,7.9\n60,7.9\n120,7.8\n", "B_3.csv": "180,7.7\n"}
    for name, content in downloads.items():
        (field.folder / name).write_text("time,head\n" + content)
    campaign = reader.join(*(reader(name=name) for name in downloads))
    assert campaign.times.tolist() == [0, 60, 60, 120, 180]
    assert campaign.drawdowns == pytest.approx([0, 0.1, 0.1, 0.2, 0.3])


def test_a_log_by_the_clock_goes_on_past_midnight_in_the_next_file(field, reader):
    (field.folder / "B_1.csv").write_text("time,drawdown\n20:00,0\n23:00,0.1\n")
    (field.folder / "B_2.csv").write_text("time,drawdown\n00:30,0.2\n")
    campaign = reader.join(reader(name="B_1.csv"), reader(name="B_2.csv"))
    assert campaign.times.tolist() == [0, 10_800, 16_200] and not campaign.doubts
