"""Linear matrix inequalities: affine matrix expressions, and solvers for them."""

from certune.lmi.algebra import STAR, block, kron, sym, trace
from certune.lmi.expression import Expression
from certune.lmi.program import Program, Solution
from certune.lmi.solvers import SOLVERS

__all__ = ["SOLVERS", "STAR", "Expression", "Program", "Solution", "block", "kron", "sym", "trace"]
