"""A discrete controller as C99 that needs no library, no heap and no other file."""

import math
import re
import textwrap
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from certune.algebra.enclosure import functions_in
from certune.io.export.package import Package
from certune.io.export.saturation import Saturation, bumpless_start
from certune.io.export.schedule import ScheduledLaw, Terms, c_expression
from certune.io.wording import printable
from certune.numerics.arrays import Matrix
from certune.results.law import ControlLaw, Stage, to_single
from certune.systems.system import System
from certune.version import __version__

_WIDTH = 96
_FINITE = """\
/* value - value is zero or NaN. Its bytes tell which, even where the compiler assumes no NaN. */
{linkage}int {name}_is_finite({real} value)
{{
    volatile {real} copy = value;
    union {{ {real} number; unsigned char bytes[sizeof({real})]; }} difference;
    int set = 0;
    difference.number = copy - copy;
    for (unsigned i = 0; i < sizeof({real}); ++i) set += difference.bytes[i] != 0;
    return set < 2;
}}
"""


def c_source(package: Package, stem: str, *, header: bool) -> str:
    """A header has inline functions, so that any number of files may include it."""
    name, linkage = _identifier(stem), "static inline " * header
    code = _Code(name, package.law, package.saturation, package.single, package.scheduled)
    arguments = f"{name}_state *state, const {code.real} *r, const {code.real} *y"
    arguments += f", const {code.real} *q" * bool(package.scheduled)
    functions = {
        f"{linkage}void {name}_reset({name}_state *state)": code.reset(),
        f"{linkage}void {name}_start({arguments}, const {code.real} *u)": code.start(),
        f"{linkage}void {name}_step({arguments}, {code.real} *u)": code.step(),
    }
    parts = [
        _lines(code.declarations(package.dt, package.unit)),
        _lines(f"{signature};" for signature in functions),
        *code.tables(),
        code.finite_test(linkage or "static "),
        *code.schedule_functions(linkage or "static "),
        *(f"{signature}\n{{\n{_lines(body, '    ')}}}\n" for signature, body in functions.items()),
    ]
    if header:
        guard = f"CERTUNE_{name.upper()}_H"
        parts = [f"#ifndef {guard}\n#define {guard}\n", *parts, "#endif\n"]
    return "\n".join([_comment(_introduction(package, name)), *parts])


@dataclass(frozen=True)
class _Code:
    """The lines of C. In them e holds the blocks' inputs, and v their outputs."""

    name: str
    law: ControlLaw
    saturation: Saturation | None
    single: bool
    scheduled: ScheduledLaw | None

    @property
    def real(self) -> str:
        return "float" if self.single else "double"

    @property
    def order(self) -> int:
        return self.law.system.order

    @property
    def winds_up(self) -> bool:
        return self.saturation is not None and bool(self.saturation.gain.any())

    def number(self, value: float) -> str:
        """The shortest decimal that reads back as exactly the same number."""
        if self.single:
            return f"{np.float32(to_single(np.array(value)))!s}f"
        return repr(float(value))

    def declarations(self, dt: float | bool, unit: str) -> Iterator[str]:
        law, prefix = self.law, self.name.upper()
        yield f"#define {prefix}_REFERENCES {len(law.references)}"
        yield f"#define {prefix}_MEASUREMENTS {len(law.measurements)}"
        yield f"#define {prefix}_CONTROLS {len(law.controls)}"
        yield f"#define {prefix}_STATES {self.order}"
        if dt is not True:
            yield f"#define {prefix}_SAMPLE_TIME {self.number(dt)}" + f" /* {unit} */" * (
                unit != "s"
            )
        yield "\ntypedef struct {"
        if self.order:
            yield f"    {self.real} x[{prefix}_STATES];"
        yield f"    {self.real} u[{prefix}_CONTROLS]; /* the last controls */"
        yield "    unsigned faults; /* calls in a row that were refused; 0 after a good one */"
        yield f"}} {self.name}_state;"

    def tables(self) -> Iterator[str]:
        for stage in self.law.stages:
            terms = self._terms(stage)
            first, *others = map(_matrices, terms.systems if terms else [stage.system])
            for label, matrix in first.items():
                if terms:  # one row for each function
                    rows = np.array([matrix, *(each[label] - matrix for each in others)])
                    yield self._array(
                        f"{self._table(stage, label)}_terms", rows.reshape(len(rows), -1)
                    )
                else:
                    yield self._array(self._table(stage, label), matrix)
        if self.saturation and self.winds_up:
            yield self._array(f"{self.name}_L", self.saturation.gain)

    def finite_test(self, linkage: str) -> str:
        return _FINITE.format(linkage=linkage, name=self.name, real=self.real)

    def _terms(self, stage: Stage) -> Terms | None:
        return self.scheduled.blocks.get(stage.name) if self.scheduled else None

    def schedule_functions(self, linkage: str) -> Iterator[str]:
        blocks = self.scheduled.blocks.values() if self.scheduled else ()
        used = functions_in(name for b in blocks for each in b.functions for name in each.names)
        if any(each.kind != "ramp" for each in used):
            yield "#include <math.h>\n"
        if any(each.kind == "ramp" for each in used):
            signature = f"{linkage}{self.real} {self.name}_ramp({self.real} x)"
            yield f"{signature} {{ return x < 0 ? 0 : x > 1 ? 1 : x; }}\n"

    def _interpolation(self, *labels: str) -> Iterator[str]:
        """The scheduled blocks' tables at the operating point, which is held to its range."""
        names = {"": f"{self.name}_ramp"}
        for index, each in enumerate(self.scheduled.parameters if self.scheduled else ()):
            given, lower, upper = f"q[{index}]", self.number(each.lower), self.number(each.upper)
            held = f"{given} < {lower} ? {lower} : {given} > {upper} ? {upper} : {given}"
            names[each.name] = f"q{index}"
            yield f"const {self.real} q{index} = {held};"
            yield f"total += {given} + q{index};"
        for number, stage in enumerate(self.law.stages):
            if terms := self._terms(stage):
                yield f"const {self.real} w{number}[] = {{"
                yield from (f"    {c_expression(f, names, self.number)}," for f in terms.functions)
                yield "};"
                for label, matrix in _matrices(stage.system).items():
                    if label in labels:
                        table, (rows, columns) = self._table(stage, label), matrix.shape
                        yield f"{self.real} {table}[{rows}][{columns}] = {{{{0}}}};"
                        yield f"for (int k = 0; k < {len(terms.functions)}; ++k)"
                        yield f"    for (int i = 0; i < {matrix.size}; ++i)"
                        entry = f"{table}[i / {columns}][i % {columns}]"
                        yield f"        {entry} += w{number}[k] * {table}_terms[k][i];"
                yield f"(void)w{number};"

    def reset(self) -> Iterator[str]:
        if self.order:
            yield self._each(self.order, "state->x[i]")
        yield self._each(len(self.law.controls), "state->u[i]")
        yield from self._clamps(range(len(self.law.controls)), "state->u")
        yield "state->faults = 0;"

    def start(self) -> Iterator[str]:
        yield from self._locals()
        yield from self._interpolation("Se", "Su")
        yield self._each(len(self.law.controls), "v[i]", "u[i]")
        for stage, x, e, u in self.law.places():
            yield from self._inputs(stage, e, "u", "x = Se e + Su u")
            outputs, inputs = stage.system.D.shape
            terms = ("Se", "e", e, inputs), ("Su", "u", u, outputs)
            yield from self._products(stage, "next", x, stage.system.order, *terms)
        yield ""
        yield from self._total()
        yield from self._clamps(range(len(self.law.controls)))
        yield from self._commit()

    def step(self) -> Iterator[str]:
        controls = len(self.law.controls)
        yield from self._locals(excess=controls * self.winds_up)
        yield from self._interpolation(*"ABCD")
        for stage, x, e, u in self.law.places():
            order, (outputs, inputs) = stage.system.order, stage.system.D.shape
            formula = "v = C x + D e, and next = A x + B e" if order else "v = D e"
            yield from self._inputs(stage, e, "v", formula)
            state, given = ("state->x", x, order), ("e", e, inputs)
            yield from self._products(stage, "v", u, outputs, ("C", *state), ("D", *given))
            yield from self._products(stage, "next", x, order, ("A", *state), ("B", *given))
            yield from self._clamps(range(u, u + outputs), tracked=self.winds_up)
        yield ""
        if self.winds_up:
            yield "/* anti-windup */"
            term = "L", "excess", 0, controls
            yield from self._products(None, "next", 0, self.order, term)
        yield from self._total()
        yield from self._commit()
        yield self._each(controls, "u[i]", "state->u[i]")

    @property
    def _sizes(self) -> dict[str, int]:
        return {"e": len(self.law.sums), "v": len(self.law.controls), "next": self.order}

    def _total(self) -> Iterator[str]:
        """A sum that is finite only if all that was read and computed is."""
        for array, size in self._sizes.items():
            if size:
                yield f"for (int i = 0; i < {size}; ++i) total += {array}[i];"

    def _commit(self) -> Iterator[str]:
        yield f"if ({self.name}_is_finite(total)) {{"
        if self.order:
            yield "    " + self._each(self.order, "state->x[i]", "next[i]")
        yield "    " + self._each(len(self.law.controls), "state->u[i]", "v[i]")
        yield "    state->faults = 0;"
        yield "} else if (state->faults + 1u) {"
        yield "    ++state->faults;"
        yield "}"

    def _locals(self, **more: int) -> Iterator[str]:
        zero = self.number(0)
        for array, size in (self._sizes | more).items():
            if size:
                yield f"{self.real} {array}[{size}] = {{{zero}}};"
        yield f"{self.real} total = {zero};"
        r, y, _ = np.hsplit(self.law.sums, [len(self.law.references), -len(self.law.controls)])
        yield from (f"(void){name};" for name, sums in (("r", r), ("y", y)) if not sums.any())

    def _inputs(self, stage: Stage, first: int, controls: str, formula: str) -> Iterator[str]:
        law = self.law
        signals = [
            *(f"(r ? r[{index}] : {self.number(0)})" for index in range(len(law.references))),
            *(f"y[{index}]" for index in range(len(law.measurements))),
            *(f"{controls}[{index}]" for index in range(len(law.controls))),
        ]
        yield ""
        yield f"/* {_harmless(printable(stage.name))}{': ' * bool(stage.name)}{formula} */"
        for index, row in enumerate(stage.sums, first):
            terms = (
                self._term(weight, name)
                for weight, name in zip(row, signals, strict=True)
                if weight
            )
            total = " ".join(sorted(terms, key=lambda term: term[0])).removeprefix("+ ")
            yield f"e[{index}] = {total or self.number(0)};"

    def _term(self, weight: float, signal: str) -> str:
        factor = "" if abs(weight) == 1 else f"{self.number(abs(weight))} * "
        return f"{'+' if weight > 0 else '-'} {factor}{signal}"

    def _products(
        self,
        stage: Stage | None,
        total: str,
        first: int,
        rows: int,
        *terms: tuple[str, str, int, int],
    ) -> Iterator[str]:
        """Add to part of `total`. A term is a table, an array, and its part's start and size."""
        if not rows:
            return
        target = _entry(total, first, "i")
        yield f"for (int i = 0; i < {rows}; ++i) {{"
        for label, array, start, size in terms:
            if size:
                product = f"{self._table(stage, label)}[i][j] * {_entry(array, start, 'j')}"
                yield f"    for (int j = 0; j < {size}; ++j) {target} += {product};"
        yield "}"

    def _clamps(self, controls: range, array: str = "v", tracked: bool = False) -> Iterator[str]:
        if self.saturation is None:
            return
        for index in controls:
            for beyond, end in zip("<>", self.saturation.limits[index], strict=True):
                if math.isfinite(end):
                    value, limit = f"{array}[{index}]", self.number(end)
                    excess = f"excess[{index}] = {limit} - {value}; " * tracked
                    yield f"if ({value} {beyond} {limit}) {{ {excess}{value} = {limit}; }}"

    def _each(self, count: int, target: str, source: str = "") -> str:
        return f"for (int i = 0; i < {count}; ++i) {target} = {source or self.number(0)};"

    def _table(self, stage: Stage | None, label: str) -> str:
        """Tables are numbered by stage, since a block's name need not be one in C."""
        names = [each.name for each in self.law.stages]
        number = names.index(stage.name) + 1 if stage and len(names) > 1 else ""
        return f"{self.name}_{label}{number}"

    def _array(self, name: str, matrix: Matrix) -> str:
        rows = (
            textwrap.fill(
                "{" + ", ".join(map(self.number, row + 0)) + "},", _WIDTH,
                initial_indent="    ", subsequent_indent="     ", break_on_hyphens=False,
            )
            for row in matrix
        )  # fmt: skip
        size = f"[{matrix.shape[0]}][{matrix.shape[1]}]"
        return f"static const {self.real} {name}{size} = {{\n" + "\n".join(rows) + "\n};\n"


def _matrices(system: System) -> dict[str, Matrix]:
    at_start = np.hsplit(bumpless_start(system), [system.D.shape[1]])
    found = {letter: getattr(system, letter) for letter in "ABCD"}
    found |= zip(("Se", "Su"), at_start, strict=True)
    return {label: matrix for label, matrix in found.items() if matrix.size}


def _entry(array: str, start: int, index: str) -> str:
    return f"{array}[{start} + {index}]" if start else f"{array}[{index}]"


def _lines(lines: Iterator[str], indent: str = "") -> str:
    return "".join(f"{indent}{line}".rstrip() + "\n" for line in lines)


def _identifier(stem: str) -> str:
    """The file's name as the start of C names. Signal names never become identifiers."""
    name = "_".join(re.findall(r"[A-Za-z0-9]+", stem))
    return name if name[:1].isalpha() else f"controller_{name}".rstrip("_")


def _introduction(package: Package, name: str) -> list[str]:
    law = package.law
    when = "sample" if package.dt is True else f"{package.dt:g} {package.unit}"
    formula = "each block from the sums at its inputs"
    if law.has_plant:
        formula = "u = K (r - y)" if law.sums[0, 0] > 0 else "u = K (y - r)"
    numbers = (f"  {key} = {value!r}" for key, value in package.tuning.tunable.items())
    measured = (
        tuple(printable(each.name) for each in package.scheduled.parameters)
        if package.scheduled
        else ()
    )
    arrays = {"r": law.references, "y": law.measurements, "q": measured, "u": law.controls}
    call = "&state, r, y, q, u" if measured else "&state, r, y, u"
    return [
        f"A controller written by certune {__version__}.",
        "",
        *package.notes,
        "",
        f"Call {name}_reset once, and then {name}_step({call}) every {when}.",
        "  r  the references; a null pointer stands for zeros",
        "  y  the measurements, exactly as the model defines them",
        *["  q  the measured parameters, which are held to their ranges"] * bool(measured),
        "  u  receives the controls",
        f"To take over from manual control without a bump, call {name}_start({call}) "
        "with the present signals just before the first step.",
        "A call that reads or computes a NaN or an infinity is refused: it keeps the state and the "
        "last u, and counts up state.faults, which the next good call sets to 0.",
        "",
        f"SIGN: the step computes {formula}. The sign of the feedback is inside it, so "
        "pass y as it is and apply u as it is. Negate neither.",
        *["Nothing limits u, since no limits were given."] * (package.saturation is None),
        "",
        *(
            f'  {array}[{index}]  "{label}"'
            for array, labels in arrays.items()
            for index, label in enumerate(labels)
        ),
        *(["", "The tuned numbers:", *numbers] if package.tuning.tunable else []),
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
