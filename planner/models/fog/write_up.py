"""From a schedule to a plan's tables and messages."""

import numpy as np
import pandas as pd

from planner.core.arrays import Floats
from planner.core.run import Run
from planner.core.wording import name_some, number
from planner.models.fog.admission import deadline_factor, hopeless, shortest_deadlines_s
from planner.models.fog.backhaul import Network
from planner.models.fog.problem import Tasks
from planner.models.fog.schedule import Flows, Schedule, Usage, usage_of
from planner.models.tasks.attach import Attachment, Mask, sum_by
from planner.models.tasks.results import name_unplanned, round_up, site_frame, user_frame
from planner.plan.plan import Outcome
from planner.reading.inputs import Inputs

_HANDSET_W = 2.0


def write_up(
    inputs: Inputs, attachment: Attachment, tasks: Tasks, planned: Mask, schedule: Schedule
) -> Outcome:
    flows, site_count = schedule.flows, len(inputs.sites)
    usage = usage_of(tasks, schedule, planned)
    frame_s = sum_by(tasks.site, schedule.slot_s, site_count)
    finish_s = np.where(planned, _finish_s(tasks, usage, flows, frame_s), np.nan)
    place = np.select([usage.share == 0, usage.share == 1], ["local", "edge"], "split")
    users = user_frame(inputs, attachment, planned).assign(
        place=pd.Series(place).where(planned),
        offloaded_share=usage.share,
        slot_s=schedule.slot_s,
        tx_w=usage.tx_w,
        local_ghz=usage.local_ghz,
        local_j=usage.local_j,
        radio_j=usage.radio_j,
        energy_j=usage.local_j + usage.radio_j,
        finish_s=finish_s,
        slack_s=np.maximum(tasks.deadline_s - finish_s, 0.0),
        shortest_deadline_s=np.nan,
    )
    away = flows.site != tasks.site[flows.task]
    load_ghz = sum_by(flows.site, flows.ghz, site_count)
    sites = site_frame(inputs, attachment, sending=usage.share > 0, load_ghz=load_ghz).assign(
        guest_ghz=sum_by(flows.site, flows.ghz * away, site_count), frame_s=frame_s
    )
    data_mb = flows.share * users["data_mb"].to_numpy()[flows.task]
    table = {
        "user": users["id"].array[flows.task],
        "site": sites["id"].array[flows.site],
        "data_mb": data_mb,
        "cpu_ghz": flows.ghz,
    }
    return Outcome(
        sites=sites,
        users=users,
        objective=float(tasks.weight @ users["energy_j"]),
        tables={"flows": pd.DataFrame(table)},
        details={
            "local_j": float(tasks.weight @ usage.local_j),
            "radio_j": float(tasks.weight @ usage.radio_j),
            "all_local_j": float(tasks.all_local_j[planned].sum()),
            "offloaded_mb": float(data_mb.sum()),
            "backhaul_mb": float(data_mb[away].sum()),
            "late_if_local": int((planned & (tasks.least_share > 0)).sum()),
        },
        notes=attachment.notes,
        warnings=attachment.warnings + _power_warnings(users["id"], usage.tx_w),
    )


def explain_unplanned(
    outcome: Outcome, tasks: Tasks, network: Network, planned: Mask, run: Run
) -> None:
    """Name the tasks that are left out, and the deadlines that would let them in."""
    factor = float(round_up(np.array([deadline_factor(tasks, network, run)]), digits=3)[0])
    shortest_s = shortest_deadlines_s(tasks, network, planned, run)
    outcome.users.loc[~planned, "shortest_deadline_s"] = round_up(shortest_s[~planned])
    outcome.details["deadline_factor"] = factor
    alone = hopeless(tasks, network)
    outcome.shortfalls += [
        *name_unplanned(outcome.users, alone, "cannot finish in time, however the work is split"),
        *name_unplanned(outcome.users, ~planned & ~alone, "found no room beside the planned ones"),
    ]
    if np.count_nonzero(~planned) > 1:
        outcome.shortfalls.append(
            "Each of those deadlines admits that one task. All the tasks fit together if every "
            f"deadline is {number(factor)} times as long."
        )
    if run.expired:
        outcome.warnings.append(
            "Time ran out: the deadlines given work, but shorter ones may too. Raise --time-limit."
        )


def _finish_s(tasks: Tasks, usage: Usage, flows: Flows, frame_s: Floats) -> Floats:
    kept_gcycles, running = (1 - usage.share) * tasks.gcycles, usage.local_ghz > 0
    finish_s = np.divide(kept_gcycles, usage.local_ghz, np.zeros(len(running)), where=running)
    remote_s = flows.share * (flows.transfer_s + tasks.gcycles[flows.task] / flows.ghz)
    np.maximum.at(finish_s, flows.task, frame_s[tasks.site[flows.task]] + remote_s)
    return finish_s


def _power_warnings(ids: pd.Series, tx_w: Floats) -> list[str]:
    if tx_w.max() <= _HANDSET_W:
        return []
    return [
        f"This model has no power limit, and {name_some(ids[tx_w > _HANDSET_W])} would transmit at "
        f"more than {_HANDSET_W:g} W (up to {number(tx_w.max(), 3)} W). Longer deadlines, more "
        "bandwidth or more CPU would lower that."
    ]
