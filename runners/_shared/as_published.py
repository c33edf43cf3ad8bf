"""The test of fit for a method that was derived for its paper's problem and no other."""

from lotwise.analysis.method import DoesNotFitError
from lotwise.case.case import Case
from lotwise.text import listed


def require_as_published(case: Case, model: str) -> None:
    """Decline a case of another model, or one that adds anything to this model."""
    if case.model.name != model:
        raise DoesNotFitError(f"it is for the model {model}")
    if case.limits:
        names = listed([limit.name for limit in case.limits])
        raise DoesNotFitError(f"it has no place for declared limits ({names})")
    if case.costs:
        names = listed([cost.name for cost in case.costs])
        raise DoesNotFitError(f"it has no place for further costs ({names})")
    if case.goal:
        raise DoesNotFitError("it is for the model's own objective")
    if case.choices:
        raise DoesNotFitError("it has no place for [choices]")
    if case.source.extend:
        raise DoesNotFitError("it cannot follow what the extend file adds")
    if case.packs is not None:
        raise DoesNotFitError("it does not give whole units or packs")
    if not len(case.items):
        raise DoesNotFitError("no item has demand")
