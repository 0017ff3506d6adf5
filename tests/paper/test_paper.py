import json
import math

import numpy as np
import pandas as pd
import pytest

import ulamlab as ul
from ulamlab import paper
from ulamlab.cli import main
from ulamlab.paper.recipes import _matrix, recipes
from ulamlab.paper.scales import MAPS, SCALES, SHIPPED
from ulamlab.paper.scorecard import verdict

from ..conftest import ROOT


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ulamlab.SamplingWarning")
def test_a_tiny_recomputation_gives_every_figure_and_resumes(tmp_path, capsys):
    command = ["paper", "--out", str(tmp_path), "--recompute", "tiny"]
    assert main([*command, "--only", "standard-matrix-*"]) == 0
    assert "takes about" in capsys.readouterr().out.splitlines()[0]
    assert main(command) == 0
    assert "standard-matrix-70" not in capsys.readouterr().out
    expected = {f"fig{n:02}.{ending}" for n in range(1, 17) for ending in ("png", "pdf")}
    expected |= {"scorecard.csv", "evolution-standard.mp4", "evolution-separatrix.mp4", "data"}
    assert {path.name for path in tmp_path.iterdir()} == expected
    assert set(pd.read_csv(tmp_path / "scorecard.csv")["verdict"]) == {"agrees", "differs", "not measured"}
    card = pd.read_csv(tmp_path / "scorecard.csv", index_col="quantity")
    assert card.loc["standard: 1 - lambda_0", "our_error"] > 0
    assert (
        "1e+07 / t orbits"
        in card.loc["standard: beta, against the paper's N_f = 1000, of the geometric mean", "our_scale"]
    )
    assert main(command) == 1 and "already exists" in capsys.readouterr().err


@pytest.mark.slow
def test_the_shipped_data_are_complete_recorded_and_small():
    manifest = json.loads((ROOT / "data/manifest.json").read_text(encoding="utf-8"))
    files = {path.name for path in (ROOT / "data").glob("*.nc")}
    wanted = {f"{name}.nc" for name in recipes(SHIPPED)}
    assert files == set(manifest) == wanted
    assert all(entry["finished"] and file[:-3] in entry["command"] for file, entry in manifest.items())
    assert sum(path.stat().st_size for path in (ROOT / "data").iterdir()) < 25e6
    data = paper.Data()
    assert all(data[file.removesuffix(".nc")].attrs["version"] == entry["version"] for file, entry in manifest.items())
    assert all(data[f"{name}-survival-{N_f}"].t[-1] == t for (name, N_f), t in SHIPPED.t_max.items())


@pytest.mark.slow
def test_the_scorecard_in_the_docs_is_that_of_the_data():
    pd.testing.assert_frame_equal(
        pd.read_csv(ROOT / "docs/figures/scorecard.csv"), paper.scorecard(), check_dtype=False, rtol=1e-3
    )


@pytest.mark.parametrize(
    ("ours", "error", "allowance", "expected"),
    [
        (1.52, math.nan, "2%", "agrees"),
        (1.6, math.nan, "2%", "differs"),
        (1.6, 0.06, "2%", "agrees"),
        (4.4, math.nan, "a factor of 3", "agrees"),
        (0.4, math.nan, "a factor of 3", "differs"),
        (1.505, math.nan, "0.01", "agrees"),
        (1.52, math.nan, "0.01", "differs"),
        (math.nan, 0, "a factor of 3", "not measured"),
    ],
)
def test_a_verdict_follows_the_stated_rule(ours, error, allowance, expected):
    assert verdict(1.5, ours, allowance, [math.nan, error]) == expected


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "sizes", "first", "chain", "value"),
    [
        ("standard", (494964, 458891), 0.99994672, "2/7", -0.22008951 + 0.96448508j),
        ("separatrix", (997045, 869045), 0.99972660, "1/3", -0.49158775 + 0.85153885j),
    ],
)
def test_sizes_and_eigenvalues_at_M_1600_are_the_papers(name, sizes, first, chain, value, monkeypatch):
    monkeypatch.delenv("ULAMLAB_CACHE")  # half an hour of counting is worth keeping, in the usual folder
    S = ul.ulam_matrix(MAPS[name], 1600, 1e11).absorb()
    assert (S.N_d, S.size) == pytest.approx(sizes, rel=0.002)
    modes = ul.spectrum(S, 51 if name == "standard" else 90)
    assert modes.gamma[0] == pytest.approx(-2 * math.log(first), rel=0.05)
    assert chain in {
        label for label, own in zip(modes.labels, modes.eigenvalues, strict=True) if abs(own - value) < 1e-3
    }


@pytest.mark.parametrize("name", MAPS)
def test_the_long_runs_agree_with_those_of_the_papers_rule_where_they_overlap(name):
    runs = [paper.Data()[f"{name}-survival-{which}"] for which in ("long", 1000)]
    assert runs[0].t[-1] == 10**10
    times = 10 ** np.arange(2, round(np.log10(runs[1].t[-1])) + 1)
    rows = [run.realizations[:, np.isin(run.t, times)] for run in runs]
    error = np.hypot(*(row.std(axis=0, ddof=1) / np.sqrt(len(row)) for row in rows))
    assert (abs(rows[0].mean(axis=0) - rows[1].mean(axis=0)) < 4 * error).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ulamlab.SamplingWarning")
def test_the_recipes_round_the_hole_to_whole_cells_as_the_shipped_data_and_the_paper_do():
    modes = recipes(SCALES["tiny"])["standard-modes-50"]()  # the band ends in the middle of the third row
    closed = _matrix(SCALES["tiny"], "standard", 50)
    np.testing.assert_allclose(modes.eigenvalues, ul.spectrum(closed.absorb(0.04), 51).eigenvalues)
