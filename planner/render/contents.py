"""What the report and the workbook hold, beyond what the model itself says."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from planner.models import get_model
from planner.plan.plan import Plan
from planner.plan.presentation import Presentation
from planner.render.facts import percent, site_facts, user_demand, user_facts, utilisation
from planner.render.maps.scene import NEAR_LIMIT
from planner.render.markup import sentence_case
from planner.render.tables import Table, cell_text
from planner.wording import count, name_some, number

_MOST_UNSERVED_ROWS = 500


@dataclass
class Contents:
    attention: list[str]
    unserved: Table
    sites: Table
    model_tables: list[Table]
    run: Table
    settings: Table

    @classmethod
    def of(cls, plan: Plan, presentation: Presentation) -> "Contents":
        return cls(
            list(dict.fromkeys(_attention(plan, presentation))),
            _unserved(plan, presentation),
            _sites(plan, presentation),
            [Table(title, data) for title, data in presentation.tables.items() if len(data)],
            _run(plan, presentation),
            Table(
                "Settings", pd.DataFrame(_settings(plan), columns=["Setting", "Value", "Meaning"])
            ),
        )

    @property
    def tables(self) -> list[Table]:
        every = [self.sites, self.unserved, *self.model_tables, self.run, self.settings]
        return [table for table in every if len(table.data)]


def _attention(plan: Plan, presentation: Presentation) -> Iterator[str]:
    yield from plan.shortfalls
    if unserved := int(plan.users["site"].isna().sum()):
        yield (
            f"Unserved: {count(unserved, presentation.user_noun)} of {len(plan.users):,}, "
            f"with {percent(1 - plan.served_share)} of the demand."
        )
    shares = np.where(plan.sites["on"], utilisation(plan, presentation), np.nan)
    tight = np.flatnonzero(shares >= NEAR_LIMIT)
    if len(tight):
        ids = plan.sites["id"].to_numpy()
        fullest = tight[np.argsort(-shares[tight], kind="stable")]
        names = name_some(f"{ids[row]} ({shares[row]:.0%})" for row in fullest)
        sites = count(len(tight), presentation.site_noun)
        yield f"{sites} at {NEAR_LIMIT:.0%} or more of a limit: {names}."
    yield from presentation.attention
    yield from plan.warnings


def _sites(plan: Plan, presentation: Presentation) -> Table:
    noun = sentence_case(presentation.site_noun)
    on = plan.sites["on"].to_numpy(dtype=bool)
    names = pd.DataFrame({noun: plan.sites["id"], "State": np.where(on, "on", "off")})
    data = pd.concat([names, site_facts(plan, presentation)], axis=1)
    return Table(f"{noun}s", data.iloc[np.argsort(~on, kind="stable")])


def _unserved(plan: Plan, presentation: Presentation) -> Table:
    rows = np.flatnonzero(plan.users["site"].isna())
    largest = rows[np.argsort(-user_demand(plan)[rows], kind="stable")][:_MOST_UNSERVED_ROWS]
    ids = plan.users["id"].iloc[largest].rename(sentence_case(presentation.user_noun))
    facts = user_facts(plan, presentation).iloc[largest].dropna(axis=1, how="all")
    note = f"The {len(largest):,} with the most demand; users.csv has all {len(rows):,}."
    return Table(
        f"Unserved {presentation.user_noun}s",
        pd.concat([ids.to_frame(), facts], axis=1),
        note if len(largest) < len(rows) else "",
    )


def _run(plan: Plan, presentation: Presentation) -> Table:
    model = get_model(plan.model)
    sizes = (
        count(len(plan.sites), presentation.site_noun),
        count(len(plan.users), presentation.user_noun),
    )
    rows = {
        "Model": f"{plan.model}: {model.summary}",
        "Method": f"{plan.method}: {model.methods.get(plan.method, '')}",
        "Size": " and ".join(sizes),
        "Status": plan.status,
        sentence_case(model.objective): number(plan.objective, 8),
        "Lower bound": "none" if plan.lower_bound is None else number(plan.lower_bound, 8),
        "Gap": "unknown" if plan.gap is None else f"{plan.gap:.2%}",
        "Demand served": percent(plan.served_share),
        "Solve time": f"{plan.solve_seconds:.2f} s, of {plan.time_limit_s:g} s allowed",
        "Seed": str(plan.seed),
    }
    return Table("The run", pd.DataFrame(rows.items(), columns=["Item", "Value"]))


def _settings(plan: Plan) -> Iterator[tuple[str, str, str]]:
    model = get_model(plan.model)
    meanings = {field.name: field.help for field in model.settings}
    meanings |= {f"sites.{field.name}": field.help for field in model.site_columns}
    meanings |= {f"users.{field.name}": field.help for field in model.user_columns}
    entries = {entry.name: entry.help for field in model.settings for entry in field.entries}
    for name, value in _flattened(plan.settings):
        meaning = meanings.get(name) or entries.get(name.rpartition(".")[2], "")
        text = f"{value:,}" if type(value) is int else cell_text(value)
        yield name, text or "not set", sentence_case(meaning.replace("`", ""))


def _flattened(settings: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in settings.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value
