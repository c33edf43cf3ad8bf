"""Functions of two pieces, with the first piece carried on past the joint.

On the second piece a limit can be flat, and there an interior-point method loses its way.
"""

from dataclasses import replace

from lotwise.program.program import Program

FIRST_PIECES = {
    "up_to_one": lambda u: u,
    "huber": lambda u: ("mul", ("k", 0.5), ("pow", u, ("k", 2.0))),
}


def on_first_pieces(program: Program) -> Program | None:
    """It has the same variables and rows. None if no function has pieces."""
    if not any(term.operations & FIRST_PIECES.keys() for term in program.terms):
        return None
    done: dict[int, tuple] = {}

    def smooth(form: tuple) -> tuple:
        if form[0] in ("x", "p", "k"):
            return form
        if id(form) not in done:
            parts, piece = map(smooth, form[1:]), FIRST_PIECES.get(form[0])
            done[id(form)] = piece(*parts) if piece else (form[0], *parts)
        return done[id(form)]

    terms = tuple(replace(term, form=smooth(term.form)) for term in program.terms)
    return replace(program, terms=terms)
