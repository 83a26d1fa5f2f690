import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import dcp_alloc as da
from dcp_alloc import plots
from dcp_alloc.results.layout import as_markdown
from tests import networks

NETWORK = da.random_network(5, 10, seed=1, hold=0.3)


@pytest.fixture
def ax():
    figure = Figure()
    ax = figure.subplots()
    yield ax
    figure.savefig(io.BytesIO())
    assert ax.get_xlabel()
    assert ax.get_ylabel()


def test_the_plan_marks_what_was_kept_added_and_dropped(ax):
    result = da.solve(NETWORK)
    assert plots.plan(result, ax) is ax
    marks = {points.get_label(): len(points.get_offsets()) for points in ax.collections}
    assert marks == {"kept": result.kept, "new": len(result.plan) - result.kept, "dropped": result.handoffs}
    assert ax.images[0].get_array().compressed().tolist() == pytest.approx(
        [row.power_dbm for row in result.plan]
    )


def test_an_empty_plan_can_be_drawn(ax):
    plots.plan(da.solve(networks.build({"ab": -120}, "ab")), ax)
    assert ax.images[0].get_array().count() == 0


def test_the_slotframe_shows_both_ends_of_each_cell(ax):
    result = da.schedule(da.Network(np.full((3, 3), -60), [(2, 1), (1, 0)], channels=[11, 12]), slots=9)
    assert plots.slotframe(result, ax) is ax
    names = [label.get_text() for label in ax.get_yticklabels()]
    listens, sends = ({(x, names[int(y)]) for x, y in each.get_offsets()} for each in ax.collections)
    assert sends == {(cell.slot, cell.tx) for cell in result.schedule}
    assert listens == {(cell.slot, cell.rx) for cell in result.schedule}


def test_the_map(ax):
    plots.network_map(da.solve(NETWORK), ax)
    assert np.array_equal(ax.collections[0].get_offsets(), NETWORK.positions_m)
    with pytest.raises(da.InputError, match="positions"):
        plots.network_map(networks.relay())


def test_the_map_of_a_schedule(ax):
    network = da.Network(np.full((2, 2), -60), [(1, 0)], channels=[11], positions_m=[[0, 0], [3, 4]])
    plots.network_map(da.schedule(network, slots=9), ax)
    assert np.array_equal(ax.collections[0].get_offsets(), network.positions_m)


def test_convergence_and_relaxed_values(ax):
    result = da.solve(NETWORK, "paper", tradeoff=(1, 0))
    plots.convergence(result, ax)
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(result.relaxed_fairness, abs=0.01)
    plots.relaxed_values(result, ax)
    assert [len(points.get_offsets()) for points in ax.collections] == [
        len(result.plan),
        50 - len(result.plan),
    ]
    for plot in (plots.convergence, plots.relaxed_values):
        with pytest.raises(da.InputError, match="convex and paper"):
            plot(da.solve(NETWORK))


def test_the_front(ax):
    plots.front(da.pareto(networks.relay()), [da.solve(networks.relay(), "greedy")], ax)
    assert [(line.get_label(), list(line.get_xdata())) for line in ax.lines] == [
        ("Pareto front", [2, 3, 4]),
        ("balanced", [3]),
        ("greedy", [3]),
    ]


def test_the_timeline(ax):
    simulation = da.simulate(NETWORK, 3, tradeoffs=[(1, 1)])
    plots.timeline(simulation, ax=ax)
    assert list(ax.lines[0].get_ydata()) == [result.handoffs for result in simulation.results["1,1"]]


def test_names_stay_text_everywhere(ax):
    names = ["[/b]:cat:", "<i>$\\oops$"]
    result = da.solve(
        da.Network(np.full((2, 2, 1), -60.0), [names], nodes=names, positions_m=[[0, 0], [1, 1]])
    )
    assert " → ".join(names) in str(result)
    assert "&lt;i&gt;<span>$</span>" in result._repr_html_()
    assert " → ".join(names) in as_markdown(result.sections())
    plots.network_map(result, ax)
    plots.plan(result, ax)  # drawing would fail if a name were taken for mathematics


def test_results_as_frames():
    result = da.solve(networks.relay(), "convex")
    assert result.to_frame()["kept"].sum() == 3
    assert len(result.to_frame("history")) == len(result.history)
    assert list(result.to_frame("unserved").columns) == ["tx", "rx", "reason"]
    assert da.pareto(networks.relay()).to_frame()["handoffs"].tolist() == [2, 1, 0]


def test_what_reliability_costs(ax):
    results = [da.solve(NETWORK.replace(fading_db=2, reliability=share)) for share in (0.99, None, 0.9)]
    plots.reliability(results, [1.0, 0.5, 0.93], ax)
    assert list(ax.lines[1].get_ydata()) == [50, 93, 100]
    assert list(ax.lines[0].get_xdata()) == sorted(ax.lines[0].get_xdata(), reverse=True)
    with pytest.raises(da.InputError, match="fading"):
        plots.reliability([da.solve(NETWORK)])


@pytest.mark.parametrize("other", ["converged", "time_limit"])
def test_a_solver_that_fails_early_does_not_look_fast(ax, other):
    table = pd.DataFrame(
        {"solver": ["clarabel", "ecos"], "status": [other, "failed"], "solve_seconds": [8, 1]}
    )
    plots.solver_times(table.assign(mode="dcp", warm=True, setup_seconds=0.5), ax)
    assert ax.patches[-1].get_width() == ax.get_xlim()[1] > 8.5
    assert ax.texts[-1].get_text() == "did not converge: failed after 1.5 s"
