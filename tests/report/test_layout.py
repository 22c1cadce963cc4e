"""Finding the axes of a sweep, and the presets."""

from pathlib import Path

import pandas as pd
import pytest

from nomamec.config import make_plan
from nomamec.report.arranging import arrange
from nomamec.report.comparisons import default_reference, difference_table
from nomamec.report.options import Options, resolve_options
from tests.report.runs import configs_of

PRESETS = sorted(path.stem for path in (Path(__file__).parents[2] / "sweeps").glob("*.yaml"))
SCHEMES = "baseline=fdma_helper,noma_helper,tdma_helper"


@pytest.mark.parametrize(
    ("command", "x", "along", "by", "panels"),
    [
        ("", None, (), (), ()),
        (SCHEMES, None, (), ("baseline",), ()),
        (f"{SCHEMES} matching=fs_urhsm,random", "baseline", (), ("matching",), ()),
        ("scenario.max_ues=null,1,2", "scenario.max_ues", (), (), ()),
        ("seed=0,1,2 n_helpers=2,3", "n_helpers", (), ("seed",), ()),
        ("n_ues=2,3", "n_ues", ("n_helpers", "n_rbs"), (), ()),
        ("weight_energy=[0.6,0.3],[0.3,0.6]", "weight_energy_per_ue", (), (), ()),
        ("matching.margin=0.1,0.01", "matching.margin", (), (), ()),
        (
            "n_helpers=2,5 n_rbs=2,3 paired=n_helpers,n_rbs data_bits=1e5,2e5,3e5",
            *("data_bits", (), ("n_helpers", "n_rbs"), ()),
        ),
        (
            "n_helpers=2,5 baseline=noma_helper,fdma_helper paired=n_helpers,baseline",
            *("n_helpers", (), ("baseline",), ()),
        ),
        (
            f"{SCHEMES} n_helpers=2,3,4,5 data_bits=1e5,2e5,3e5",
            *("n_helpers", (), ("baseline",), ("data_bits",)),
        ),
        (
            "matching=fs_urhsm,random matching.margin=0.1,0.01,0.001 n_helpers=2,3",
            *("n_helpers", (), ("matching", "matching.margin"), ()),
        ),
    ],
)
def test_axes_are_found_and_every_point_has_a_mark_of_its_own(command, x, along, by, panels):
    configs = configs_of(command)
    layout = arrange(configs)
    assert (layout.x, layout.along, layout.by, layout.panels) == (x, along, by, panels)
    keys = [*filter(None, [x]), *by, *panels]
    assert len({layout.describe(config_id, keys) for config_id in configs}) == len(configs)


def test_keys_that_an_override_leaves_out_get_figures_of_their_own():
    layout = arrange(configs_of(f"{SCHEMES} n_helpers=2,3 seed=0,1"), x="baseline", by="seed")
    assert (layout.x, layout.by, layout.panels) == ("baseline", ("seed",), ("n_helpers",))


def test_labels_give_a_parameter_only_for_the_method_that_has_it():
    layout = arrange(configs_of("matching=random,fs_urhsm matching.margin=0.1,0.01"), x="none")
    assert {layout.describe(config_id, layout.by) for config_id in layout.settings} == {
        "Random matching",
        "FS-URHSM, margin = 0.1",
        "FS-URHSM, margin = 0.01",
    }


def test_a_time_limit_that_follows_the_size_leaves_its_search_one_line():
    limits = "n_helpers=2,3 matching.time_limit_s=1,2 paired=n_helpers,matching.time_limit_s"
    layout = arrange(configs_of("matching=random,optimal", limits))
    assert (layout.x_keys, layout.by, layout.panels) == (("n_helpers",), ("matching",), ())
    rows = pd.DataFrame(
        {"config_id": list(layout.settings), "trial": 0, "status": "ok", "medt": 1.0}
    )
    assert len(difference_table(rows, layout, "medt", {"matching": "optimal"})) == 2


def test_a_null_among_numbers_is_a_category_and_not_dropped():
    assert not arrange(configs_of("scenario.max_ues=null,1,2")).is_numeric("scenario.max_ues")


def test_the_default_reference_is_the_papers_scheme():
    assert default_reference(arrange(configs_of(SCHEMES))) == {"baseline": "noma_helper"}


def test_hints_that_do_not_fit_are_noted_and_choices_win():
    hints = {"x": "n_rbs", "colour": "red", "by": 3, "metric": "wall_s", "lead": "gap"}
    options, layout, notes = resolve_options(
        configs_of("n_helpers=2,3"), Options(lead="fairness"), hints
    )
    assert (layout.x, options.metric, options.lead) == ("n_helpers", "wall_s", "fairness")
    assert [note.split()[3] for note in notes] == ["x", "colour", "by"]


@pytest.mark.parametrize("name", PRESETS)
def test_every_preset_plans_and_its_hints_fit(name):
    plan = make_plan([f"sweep={name}"])
    configs = {point.config_id: point.config for point in plan.points}
    _, layout, notes = resolve_options(configs, Options(), plan.report)
    assert notes == []
    assert len(layout.groups(layout.by)) <= 9
    assert plan.settings.output_dir.parts[-2:] == ("outputs", name)


def test_there_is_a_preset_for_each_figure_of_the_paper():
    assert {name[:4] for name in PRESETS} >= {f"fig{number}" for number in range(2, 9)}
