"""Catching names that nothing uses: most are typing slips that would drop a limit in silence."""

from collections import Counter
from collections.abc import Collection, Mapping

from lotwise.case.columns import Columns
from lotwise.case.columns.inputs import PACK_SIZE
from lotwise.case.given.schema import CaseFile
from lotwise.errors import did_you_mean, nearest
from lotwise.modelling.declarations import Result


def check_names(
    columns: Columns, results: Mapping[str, Result], limits: list[str], shown: Collection[str] = ()
) -> None:
    """`shown` are the derived names that the plan has a column for."""
    source, problems = columns.source, columns.problems
    inputs = {PACK_SIZE.name: PACK_SIZE, **source.model.inputs}
    mentioned = source.words
    mentioned |= set(map(columns.formulas.meaning, mentioned))
    rule_unread = source.broken & {"limits", "costs", "derived", "objective", "measures", "choices"}
    rule_unread |= source.broken & {"revenues", "stock", "decisions", "replace"}
    for name in columns.parameters:
        place = source.place("parameters", name)
        if name in results:
            problems.add(
                f'{place}: {name} is a decision. To fix it, add the limit "{name} == ...".'
            )
        elif name in inputs:
            replaced = inputs[name].capacity_of in limits
            if replaced and name not in mentioned:
                columns.notes.append(
                    f"{place}: has no effect, since your limit {inputs[name].capacity_of} "
                    "replaces the model's own."
                )
        elif name not in mentioned and source.extend and not nearest(name, inputs, cutoff=0.8):
            columns.notes.append(  # the script may put the name together
                f"{place}: no rule names this parameter, nor does {source.extend.path.name}."
            )
        elif name not in mentioned and (nearest(name, inputs) or not rule_unread):
            hint = did_you_mean(name, {*inputs, *mentioned, *source.model.options} - {name})
            if name in CaseFile.model_fields:
                hint = " This key belongs at the top of the file, above every [section]."
            problems.add(f"{place}: nothing uses this parameter.{hint}")
    for section, names in (("columns", columns.renamed), ("derived", columns.derived)):
        for name in names:
            place = source.place(section, name)
            if name in results:
                problems.add(f"{place}: {name} is a decision of the model. Choose another name.")
            elif name not in {*inputs, *mentioned, "item", *shown}:
                if meant := nearest(name, [*inputs, "item"], cutoff=0.8):
                    problems.add(f'{place}: nothing uses this name. Did you mean "{meant}"?')
                else:
                    columns.notes.append(f"{place}: nothing uses this name.")
    _check_time_keys(columns, {*inputs, *mentioned})
    for name in source.scaled:
        if not (columns.is_provided(name) or (source.extend and columns.knows(name))):
            problems.add(
                f'Cannot scale "{name}": the case does not use it.'
                + did_you_mean(name, set(columns.known()) - {name})
            )
    for name, count in Counter(limits).items():
        if count > 1:
            problems.add(f"{source.place('limits', name)}: a range makes a limit of this name too.")
    if "quantity" not in (*results, *shown) and (
        source.file.whole_units or columns.knows("pack_size")
    ):
        key = "whole_units" if source.file.whole_units else "pack_size"
        cause = f"{source.model.name} has no quantity to restrict."
        if source.model.is_empty:
            cause = 'say which figure is the lot, under [derived], as in quantity = "I(0)".'
        problems.add(f"{source.label}, {key}: {cause}")


def _check_time_keys(columns: Columns, used: set[str]) -> None:
    source, file, problems = columns.source, columns.source.file, columns.problems
    if (file.time_units or file.history) and not file.period and "period" not in source.broken:
        section = "history" if file.history else "time_units"
        problems.add(
            f'{source.label}: [{section}] needs the key "period", the unit of time of the plan '
            'and of every other rate. Write period = "year" at the top of the file.'
        )
    if not file.history:
        return
    keys = {columns.renamed.get(name, name) for name in used}
    if "demand" in columns.renamed and not columns.table.is_measured(columns.renamed["demand"]):
        problems.add(
            f"{source.place('columns', 'demand')}: [history] gives this too. Remove one of them."
        )
    elif not keys & {"demand", "demand_sd"}:
        problems.add(
            f"{source.label}, history: {source.model.name} has no input demand, and no rule uses "
            "it. To supply another input, write that under [derived]."
        )
