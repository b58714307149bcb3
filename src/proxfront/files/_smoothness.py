"""Which operations have a kink, and when a power rounds it off."""

from proxfront.files._expression import Atom
from proxfront.files._syntax import FormulaError

KINKS = frozenset({"abs", "maximum", "max", "cvar"})


def require_smooth(atom: Atom) -> None:
    if atom.op in KINKS:
        raise FormulaError(
            "This has a kink, and stands inside another function or a product. abs, max, min and "
            "cvar can only be added, with fixed weights, as in f + 2*max(a, b).",
            atom.span,
        )
    for arg in (_rounded_kink(atom) or atom).args:
        for _, inner in arg.parts:
            require_smooth(inner)


def _rounded_kink(atom: Atom) -> Atom | None:
    """abs(v)^p and max(v, 0)^p have a continuous slope for p > 1."""
    part = atom.args[0].only_part() if atom.op == "power" and atom.option > 1 else None
    if part is None:
        return None
    kink = part.atom
    zeros = [arg for arg in kink.args if not (arg.parts or arg.used.size or arg.offset.any())]
    is_positive_part = kink.op == "maximum" and len(kink.args) == 2 and bool(zeros)
    return kink if kink.op == "abs" or is_positive_part else None
