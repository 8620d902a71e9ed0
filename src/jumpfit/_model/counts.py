"""Reading an entry that gives a species its count: at the start, or in an intervention."""

from jumpfit._errors import ModelError
from jumpfit._model.distributions import FAMILIES, Distribution
from jumpfit._model.language.expressions import Expr, Number
from jumpfit._model.language.rounding import as_whole, whole_if_close
from jumpfit._model.limits import MAX_COUNT
from jumpfit._model.observations import check_arguments, family_arguments, with_whole_counts
from jumpfit._model.printing import show_number
from jumpfit._model.scope import Scope
from jumpfit._model.sections import Entry

DRAWS = [name for name, family in FAMILIES.items() if family.mode]


def read_count(entry: Entry, scope: Scope) -> Distribution:
    count = scope.indexer.parse(entry, DRAWS) if isinstance(entry, str) else Number(entry + 0.0)
    if isinstance(count, Expr):
        count = scope.resolve(count)  # Kernels round any count that is not simply a number.
        return Distribution("Exact", (count if count.names else as_whole(count),))
    distribution = Distribution(count.name, tuple(map(scope.resolve, family_arguments(count))))
    check_arguments(distribution := with_whole_counts(distribution, scope), scope)
    return distribution


def check_count(value: float) -> float:
    value = float(whole_if_close(value)) if abs(value) > 1e-9 else 0.0
    if not 0 <= value < MAX_COUNT:
        raise ModelError(f"the count is {show_number(value)}. It must be from 0 to 2^53 - 1.")
    if not value.is_integer():
        raise ModelError(
            f"the count is {show_number(value)}, which is not a whole number. Species are counts "
            "of individuals, not concentrations or fractions: scale it, or use round(...)."
        )
    return value
