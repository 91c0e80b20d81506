"""Auxiliary variables in messages, as the expressions that they stand for."""

import re
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial

from hpcdsge.errors import reworded
from hpcdsge.model.structure import Structure
from hpcdsge.symbolic.expression import Expr, leaves, looks_ahead, shifted, substitute
from hpcdsge.symbolic.printing import as_text

_GLOSS = " (that is, "


def spelling_out(structure: Structure) -> AbstractContextManager[None]:
    """Within the `with` block, every error and warning is `spelt_out`."""
    return reworded(partial(spelt_out, structure)) if structure.auxiliaries else nullcontext()


def spelt_leads(structure: Structure, names: Sequence[str]) -> str:
    """A list of forward-looking variables, each auxiliary as the term with a lead that the file has."""
    dated = (name + "(+1)" * (name in structure.auxiliaries) for name in names)
    return spelt_out(structure, ", ".join(dated)) or "none"


def spelt_out(structure: Structure, text: str, keeps_names: bool = False) -> str:
    """Put E[c(+2)] in the place of aux1(+1). A name that the user may have to type stays, with a gloss."""
    auxiliaries = set(structure.auxiliaries)
    terms = {
        each.left.name: each.right
        for each in structure.equations
        if each.left.op == "variable" and each.left.name in auxiliaries and not each.left.shift
    }
    states = {state.name: state.leaf for state in structure.states if state.leaf.name in terms}

    def meaning(name: str, shift: int) -> Expr:
        (term,) = shifted([terms[name]], shift)
        while inner := [leaf for leaf in leaves(term) if leaf.name in terms]:
            (term,) = substitute([term], {leaf: shifted([terms[leaf.name]], leaf.shift)[0] for leaf in inner})
        return term

    def replaced(found: re.Match[str]) -> str:
        name, shift = found["name"], int(found["shift"] or 0)
        is_kept = keeps_names or found["quote"] or name not in terms
        if name in states:
            name, shift = states[name].name, shift + states[name].shift
        if name not in terms or text.startswith(_GLOSS, found.end()):
            return found[0]
        term = meaning(name, shift)
        if shift < 0 and looks_ahead(meaning(name, 0)):
            words = f"EXPECTATION({shift})({as_text(term)})"
        else:
            words = f"E[{as_text(term)}]" if looks_ahead(term) else as_text(term)
        return f"{found[0]}{_GLOSS}{words})" if is_kept else words

    return re.sub(r"\b(?P<name>aux\w+)(\((?P<shift>[-+]\d+)\))?(?P<quote>')?", replaced, text)
