"""Section V of "Computation Offloading and Resource Allocation for Backhaul Limited..."."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.papers.experiment import Experiment, Results
from benchmarks.papers.findings import (
    CLOSE,
    Finding,
    Paper,
    ascending,
    extent,
    falls,
    line,
    named,
    rises,
    times,
)
from planner.plan.plan import Plan
from planner.plan.presentation import Chart

_LINKED = ["mesh", "ring", "star-max", "star-min"]
_SETTLED = 0.01
_KBIT_PER_MB = 8000


def _convergence(plan: Plan) -> dict[str, float]:
    steps = plan.tables["iterations"]
    best_j = steps["energy_j"].cummin()
    return {
        "settled_at": int(np.argmax(best_j <= (1 + _SETTLED) * best_j.iloc[-1])) + 1,
        **{
            f"{part}_change": steps[f"{part}_j"].iloc[-1] / steps[f"{part}_j"].iloc[0]
            for part in ("local", "radio")
        },
    }


EXPERIMENTS = {
    "bandwidth": Experiment(
        {"bandwidth_mhz": (3, 4, 6, 10), "method": ("auto", "dual", "greedy", "isolated")},
        seeds=3,
        measure=_convergence,
    ),
    "deadline": Experiment(
        {"deadline_s": (0.1, 0.125, 0.15, 0.2), "data_mb": (0.004, 0.005, 0.006)},
        seeds=3,
        method="dual",
    ),
    "topology": Experiment({"users": (16, 20, 24, 28), "backhaul": _LINKED}, seeds=4),
    "backhaul": Experiment(
        {"backhaul_mbps": (0.1, 0.5, 2, 8), "backhaul": (*_LINKED, "none")}, seeds=3
    ),
}


def charts(
    bandwidth: Results, deadline: Results, topology: Results, backhaul: Results
) -> dict[str, Chart]:
    energy_mj, by_users = 1000 * bandwidth.means(), _over_mesh_percent(topology)
    sent_kbit = _KBIT_PER_MB * backhaul.means("offloaded_mb")
    return {
        "bandwidth": line("Energy against bandwidth", energy_mj, "Bandwidth (MHz)", "mJ"),
        "deadline": line("Energy against deadline", _by_deadline(deadline), "Deadline (s)", "mJ"),
        "topology": line("Energy against topology", by_users, "Users", "% above the mesh"),
        "backhaul": line("Offloaded data against backhaul", sent_kbit, "Backhaul (Mbit/s)", "kbit"),
    }


def findings(
    bandwidth: Results, deadline: Results, topology: Results, backhaul: Results
) -> Iterator[Finding]:
    yield from _on_algorithms(bandwidth)
    yield falls("4", "A later deadline takes less energy (mJ)", _by_deadline(deadline))
    yield ascending("4", "A larger task takes more energy (mJ)", _by_deadline(deadline))

    yield rises("5", "Energy grows with the users (mJ)", 1000 * topology.means())
    excess, shown = _over_mesh_percent(topology), "+{:.2f}%".format
    others = excess.drop(columns="mesh")
    yield Finding(
        "5",
        "The mesh takes the least energy (the others above it)",
        others > 0,
        extent(others, shown),
    )
    yield ascending("5", "Star-max beats the ring", excess[["star-max", "ring"]], shown)
    is_worst = excess.idxmax(axis=1) == "star-min"
    evidence = f"the worst is `{'` or `'.join(excess.idxmax(axis=1).unique())}`"
    yield Finding("5", "Star-min is the worst", is_worst, evidence)
    yield from _on_backhaul(backhaul)


def _on_algorithms(bandwidth: Results) -> Iterator[Finding]:
    settled, local, radio = (
        bandwidth.means(column)[["dual"]]
        for column in ("settled_at", "local_change", "radio_change")
    )
    evidence = f"within {_SETTLED:.0%} of its final energy after {extent(settled)}"
    yield Finding("2", "Algorithm 1 converges within 80 iterations", settled <= 80, evidence)
    yield Finding(
        "2",
        "As it does, local energy falls and radio energy rises",
        [*(local["dual"] < 1), *(radio["dual"] > 1)],
        f"last over first: local {extent(local, times)}; radio {extent(radio, times)}",
    )
    ratio = bandwidth.means("ratio")
    excess = ratio[["dual"]] - 1
    evidence = f"{extent(excess, '{:.2%}'.format)} above the optimum"
    yield Finding(
        "3", f"Algorithm 1 is optimal (within {_SETTLED:.0%})", excess <= _SETTLED, evidence
    )
    others = ratio[["greedy", "isolated"]].div(ratio["dual"], axis=0)
    claim = "The greedy, and no cooperation, take far more energy than Algorithm 1"
    yield Finding("3", claim, others > 1 + CLOSE, extent(others, times))
    yield falls("3", "More bandwidth takes less energy (mJ)", 1000 * bandwidth.means())


def _on_backhaul(backhaul: Results) -> Iterator[Finding]:
    sent_kbit = _KBIT_PER_MB * backhaul.means("offloaded_mb")
    linked = sent_kbit[_LINKED]
    gain = linked.div(sent_kbit["none"], axis=0)
    yield Finding("6", "Cooperation offloads more data than none", gain > 1, extent(gain, times))
    claim = "Star-min offloads least, then the ring, star-max and the mesh (kbit)"
    yield ascending(
        "6", claim, sent_kbit[["star-min", "ring", "star-max", "mesh"]], "{:.1f}".format
    )
    alike = (sent_kbit.rank(axis=1) == backhaul.means().rank(axis=1, ascending=False)).all(axis=1)
    claim = "The topologies that offload more take less energy"
    yield Finding("5, 6", claim, alike, f"the same order at {alike.sum()} of {len(alike)} rates")
    yield rises("6", "A faster backhaul offloads more (kbit)", linked)
    last_step = (linked.iloc[[-1]] / linked.iloc[-2] - 1).T
    evidence = f"from 2 to 8 Mbit/s it adds {extent(last_step, '{:.2%}'.format)}"
    yield Finding(
        "6", f"That gain levels off (under {_SETTLED:.0%})", last_step < _SETTLED, evidence
    )


def _by_deadline(deadline: Results) -> pd.DataFrame:
    energy_mj = 1000 * deadline.means()
    return named(energy_mj.set_axis(_KBIT_PER_MB * energy_mj.columns, axis=1), "{:g} kbit")


def _over_mesh_percent(topology: Results) -> pd.DataFrame:
    energy_j = topology.means()
    return 100 * (energy_j.div(energy_j["mesh"], axis=0) - 1)


PAPER = Paper("fog", EXPERIMENTS, charts, findings)
