import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imsave

from dirgnm.errors import InputError
from dirgnm.report.rebuild import rebuild
from dirgnm.report.study_report import Claim, write_study_report
from dirgnm.studies.files import Mean, write_table


@pytest.fixture
def study(tmp_path):
    folder = tmp_path / "study"
    folder.mkdir()
    imsave(folder / "errors.png", np.eye(3))
    (folder / "errors.csv").write_text("β,error,version\n1.2,0.0456789123,2026.10.1\n" + "<i>,1,\n" * 250)
    claims = [
        Claim("Averaging helps", np.True_, "0.05 < 0.27"),
        Claim("Large β diverges", False, "It did not."),
    ]
    figures, tables = [(folder / "errors.png", "Errors")], [(Path("errors.csv"), "Sweep")]
    write_study_report(folder, "<b>Sweep</b>", "First.\n\nSecond.", claims, figures, tables)
    return folder


def test_page_states_claims_figures_and_tables(study):
    page = (study / "report.html").read_text()
    for text in (
        "1 of 2 claims held",
        ">failed<",
        "0.05 &lt; 0.27",
        "<td>0.04568</td>",
        "<td>2026.10.1</td>",
    ):
        assert text in page
    assert "data:image/png" in page and "51 more rows" in page
    assert "<b>" not in page and "<i>" not in page


def test_a_mean_is_shown_with_its_margin_and_any_text_compiles(tmp_path, shell):
    odd = r"[a] \input{x} 50% & $_#^~ <β> é 水"
    rows = [{"[key]": odd, "error": Mean(0.15332, 0.0141)}, {"[key]": "-1 + x", "error": Mean(2.5e-6, 1.2e-7)}]
    table = write_table(tmp_path / "a.csv", [*rows, {"[key]": "*", "error": Mean(1234.5, np.nan)}, {"error": "٣"}])
    write_study_report(tmp_path, "A", "", [], [], [(table, "One line\n\\undefined")])
    latex = (tmp_path / "a.tex").read_text()
    assert "0.153 ± 0.014" in (tmp_path / "report.html").read_text() and "'-1 + x" in table.read_text()
    assert r"$(2.50 \pm 0.12) \times 10^{-6}$" in latex and r"\input" not in latex and "\n-1 + x &" in latex
    if shutil.which("pdflatex"):
        shell.run("pdflatex", "-halt-on-error", r"\documentclass{article}\begin{document}\input{a}\end{document}")


def test_a_study_of_the_first_format_is_rebuilt(study):
    described = json.loads((study / "study.json").read_text())
    first = {key: described[key] for key in ("title", "introduction", "claims", "figures", "tables")}
    (study / "study.json").write_text(json.dumps(first))
    assert "1 of 2 claims held" in rebuild(study).read_text()


def test_moved_study_is_rebuilt_alike(study):
    page = (study / "report.html").read_text()
    (study / "report.html").unlink()
    assert rebuild(study.rename(study.with_name("moved"))).read_text() == page


def test_missing_figure_is_named(study):
    (study / "errors.png").unlink()
    with pytest.raises(InputError, match=r"errors\.png"):
        rebuild(study)


def test_foreign_study_file_is_refused(tmp_path):
    (tmp_path / "study.json").write_text("{}")
    with pytest.raises(InputError, match="does not describe a study"):
        rebuild(tmp_path)
