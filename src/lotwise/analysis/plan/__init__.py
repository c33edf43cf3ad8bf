"""A plan that someone else made: reading it, and what it costs and breaks. No solver is called."""

from lotwise.analysis.plan.evaluation import Evaluation, Violation, evaluate

__all__ = ["Evaluation", "Violation", "evaluate"]
