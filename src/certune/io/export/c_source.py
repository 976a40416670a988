"""A discrete controller as C99 that needs no library, no heap and no other file."""

import re
import textwrap
import unicodedata
from string import Template

from certune.io.export.package import Package
from certune.numerics.arrays import Matrix
from certune.numerics.system import System
from certune.version import __version__

_WIDTH = 96

_DECLARATIONS = """\
#define ${NAME}_MEASUREMENTS $measurements
#define ${NAME}_CONTROLS $controls
#define ${NAME}_STATES $order
$sample_time
typedef struct {
    $member
} ${name}_state;

${linkage}void ${name}_reset(${name}_state *state);
${linkage}void ${name}_step(${name}_state *state, const double *r, const double *y, double *u);
"""

_DYNAMIC = """\
${linkage}void ${name}_reset(${name}_state *state)
{
    for (int i = 0; i < ${NAME}_STATES; ++i) state->x[i] = 0.0;
}

${linkage}void ${name}_step(${name}_state *state, const double *r, const double *y, double *u)
{
    double e[${NAME}_MEASUREMENTS], next[${NAME}_STATES];
    for (int j = 0; j < ${NAME}_MEASUREMENTS; ++j) e[j] = $error;

    for (int i = 0; i < ${NAME}_CONTROLS; ++i) { /* u = C x + D e */
        u[i] = 0.0;
        for (int j = 0; j < ${NAME}_STATES; ++j) u[i] += ${name}_C[i][j] * state->x[j];
        for (int j = 0; j < ${NAME}_MEASUREMENTS; ++j) u[i] += ${name}_D[i][j] * e[j];
    }
    for (int i = 0; i < ${NAME}_STATES; ++i) { /* the next x = A x + B e */
        next[i] = 0.0;
        for (int j = 0; j < ${NAME}_STATES; ++j) next[i] += ${name}_A[i][j] * state->x[j];
        for (int j = 0; j < ${NAME}_MEASUREMENTS; ++j) next[i] += ${name}_B[i][j] * e[j];
    }
    for (int i = 0; i < ${NAME}_STATES; ++i) state->x[i] = next[i];
}
"""

_STATIC = """\
${linkage}void ${name}_reset(${name}_state *state)
{
    state->unused = 0;
}

${linkage}void ${name}_step(${name}_state *state, const double *r, const double *y, double *u)
{
    double e[${NAME}_MEASUREMENTS];
    (void)state;
    for (int j = 0; j < ${NAME}_MEASUREMENTS; ++j) e[j] = $error;

    for (int i = 0; i < ${NAME}_CONTROLS; ++i) { /* u = D e */
        u[i] = 0.0;
        for (int j = 0; j < ${NAME}_MEASUREMENTS; ++j) u[i] += ${name}_D[i][j] * e[j];
    }
}
"""


def c_source(package: Package, stem: str, *, header: bool) -> str:
    """A header has inline functions, so that any number of files may include it."""
    system, name = package.system, _identifier(stem)
    if system is None or not system.discrete:
        raise ValueError("Only a discrete controller can be written as C.")
    period = f"#define {name.upper()}_SAMPLE_TIME {float(package.dt)!r}\n"
    words = {
        "name": name,
        "NAME": name.upper(),
        "measurements": len(package.measurements),
        "controls": len(package.controls),
        "order": system.order,
        "sample_time": "" if package.dt is True else period,
        "member": f"double x[{name.upper()}_STATES];"
        if system.order
        else "char unused; /* a gain has no state, but C has no empty struct */",
        "linkage": "static inline " if header else "",
        "error": "y[j] - (r ? r[j] : 0.0)"
        if package.controller.sign > 0
        else "(r ? r[j] : 0.0) - y[j]",
    }
    parts = [
        Template(_DECLARATIONS).substitute(words),
        *_matrices(system, name),
        Template(_DYNAMIC if system.order else _STATIC).substitute(words),
    ]
    if header:
        guard = f"CERTUNE_{name.upper()}_H"
        parts = [f"#ifndef {guard}\n#define {guard}\n", *parts, "#endif\n"]
    return "\n".join([_comment(_introduction(package, name)), *parts])


def _identifier(stem: str) -> str:
    """The file's name as the start of C names. Signal names never become identifiers."""
    name = "_".join(re.findall(r"[A-Za-z0-9]+", stem))
    return name if name[:1].isalpha() else f"controller_{name}".rstrip("_")


def _introduction(package: Package, name: str) -> list[str]:
    when = "sample" if package.dt is True else f"{package.dt:g} s"
    law = "u = K (y - r)" if package.controller.sign > 0 else "u = K (r - y)"
    return [
        f"A controller written by certune {__version__}.",
        "",
        *package.notes,
        "",
        f"Call {name}_reset once, and then {name}_step(&state, r, y, u) every {when}.",
        "  r  the references, one for each measurement; a null pointer stands for zeros",
        "  y  the measurements, exactly as the plant's model defines them",
        "  u  receives the controls",
        "",
        f"SIGN: the step computes {law}. The sign of the feedback is inside it, so pass y as it "
        "is and apply u as it is. Negate neither.",
        "Nothing limits u, and there is no anti-windup.",
        "",
        *(f'  y[{index}]  "{label}"' for index, label in enumerate(package.measurements)),
        *(f'  u[{index}]  "{label}"' for index, label in enumerate(package.controls)),
    ]


def _comment(paragraphs: list[str]) -> str:
    lines = [
        line
        for paragraph in paragraphs
        for line in textwrap.wrap(_harmless(paragraph), _WIDTH, break_on_hyphens=False) or [""]
    ]
    return "/*\n" + "".join(f" * {line}".rstrip() + "\n" for line in lines) + " */\n"


def _harmless(text: str) -> str:
    """ASCII that cannot open or close a comment, form a trigraph, or join two lines."""
    letters = (c for c in unicodedata.normalize("NFD", text) if not unicodedata.combining(c))
    plain = "".join(c if c.isascii() else f"<U+{ord(c):04X}>" for c in letters)
    return re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", plain.replace("\\", "<U+005C>"))


def _matrices(system: System, name: str) -> list[str]:
    matrices = ((letter, getattr(system, letter)) for letter in "ABCD")
    return [_array(f"{name}_{letter}", matrix) for letter, matrix in matrices if matrix.size]


def _array(name: str, matrix: Matrix) -> str:
    """`repr` gives the shortest decimal that reads back as exactly the same double."""
    rows = (
        textwrap.fill(
            "{" + ", ".join(map(repr, row)) + "},", _WIDTH,
            initial_indent="    ", subsequent_indent="     ", break_on_hyphens=False,
        )
        for row in matrix.tolist()
    )  # fmt: skip
    size = f"[{matrix.shape[0]}][{matrix.shape[1]}]"
    return f"static const double {name}{size} = {{\n" + "\n".join(rows) + "\n};\n"
