"""The plainest model that fits a table."""

from collections.abc import Collection, Mapping, Sequence

from lotwise.analysis.new.headers import Match, driver_of, lacking, stand_ins
from lotwise.modelling.modelfile import ModelFile


def choose_model(
    fits: Sequence[tuple[ModelFile, Mapping[str, Match]]],
    settings: Collection[str],
    measured: Collection[str],
    listed: Collection[str],
) -> ModelFile:
    """`listed` names the tables with many rows per item that were found.

    `measured` are the inputs that a history gives: they fill a need, but are no evidence.
    """
    plainest = min((model for model, _ in fits), key=_size)

    def found(model: ModelFile, matches: Mapping[str, Match]) -> set[str]:
        sure = (
            name
            for name, match in matches.items()
            # With no other cost of an order, "Delivery cost" is the plain one.
            if not match.doubt and (name in basic or served.get(match.heading, name) == name)
        )
        known = {*sure, *settings} & {*model.inputs, *model.options}
        return {name for name in known if name in model.options or not model.inputs[name].text}

    driver = driver_of(plainest)
    basic = {*(entry.name for entry in plainest.inputs.values() if entry.required)}
    basic |= {part for entry in plainest.inputs.values() for part in stand_ins(entry)}
    plain = next(matches for model, matches in fits if model is plainest)
    matched = {*measured, *settings, *plain}
    served = {match.heading: name for name, match in plain.items() if match.used}

    def is_called_for(model: ModelFile, given: set[str]) -> bool:
        """A user can supply the cost that goes with a figure, but not a figure for each item."""
        own = {name for name, entry in model.inputs.items() if entry.required} - basic
        missing, other = own - given - {*measured}, driver_of(model)
        if any(
            not plain[name].doubt
            for name in basic & plain.keys() - model.inputs.keys()
            if plainest.inputs[name].required
        ):
            return False  # it would leave a demand or a cost unread
        if model.tables:
            return model.tables.keys() <= {*listed} and not missing
        if other and driver and other.name != driver.name and driver.name not in matched:
            return other.name in given and len(own & given) > 1
        its_cost = len(own) == 2 and all(model.inputs[name].is_money for name in missing)
        return bool(own & given) and (not missing or its_cost)

    def merit(fit: tuple[ModelFile, Mapping[str, Match]]) -> tuple[bool, int, int]:
        model, matches = fit
        given = found(model, matches)
        missing = lacking(model, {*given, *measured, *(n for n, m in matches.items() if m.used)})
        used = len(given | ({"demand"} & {*measured} & model.inputs.keys()))
        used += 3 * len(model.tables.keys() & {*listed})
        allowed = model is plainest or is_called_for(model, given)
        return allowed, 3 * used - len(missing), -sum(_size(model))

    return max(fits, key=merit)[0]


def _size(model: ModelFile) -> tuple[int, int]:
    return sum(entry.required for entry in model.inputs.values()), len(model.tables)
