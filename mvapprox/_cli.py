"""The command `mvapprox rule`: nodes and weights for programs in other languages.

Its methods are the functions of `mvapprox.rules` that take H, and its options are their other
parameters. Both are read from the signatures, so a new rule needs no change here. One more method,
`bergomi`, gives the rule of `RoughBergomi.markovian`, and its factor on rho.
"""

import argparse
import errno
import inspect
import json
import os
import re
import sys
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, NoReturn, get_args, get_origin

from numpy.typing import ArrayLike

from mvapprox._base.version import __version__
from mvapprox._finance.bergomi.model import RoughBergomi
from mvapprox._kernels.kernels import ExponentialSum, PowerKernel, fractional_norm
from mvapprox._kernels.norms import l1_error, l2_error
from mvapprox.rules._best_l2 import approximate

from . import rules

_RuleFunction = Callable[..., ExponentialSum | RoughBergomi]
_Figures = dict[str, float | None]  # the numbers that describe a whole rule, by name

_DEFAULT_METHOD = "best_l2"
_BY_TOLERANCE: _RuleFunction = approximate  # takes the default method's place if --tol is given

# Flags that are not spelled as the parameter is.
_RENAMED = {"--no-tuned": "--untuned"}

# A flag that is missing here still works. Its help then only names the methods that take it.
_HELP = {
    "--N": "the number of nodes; for the paper's rules, about that many",
    "--tol": "relative L2 error; gives the smallest rule within it",
    "--eta": "rough Bergomi's volatility of variance",
    "--m": "nodes to a panel",
    "--n": "the number of panels",
    "--xi-0": "the lower end of the panels",
    "--xi-n": "the upper end of the panels",
    "--improved": "the improved rule",
    "--untuned": "Theorem 2.1 in place of 2.15",
}


class _Option(NamedTuple):
    """A flag, and the parameter of a rule function that it sets."""

    flag: str
    parameter: inspect.Parameter
    switch: bool | None  # the value that the bare flag stands for; None if a value follows it


class _Errors(NamedTuple):
    """The fields are the output's column names. None stands for infinity, where H <= 0."""

    l2_error: float | None
    relative_l2_error: float | None
    l1_error: float


class _Parser(argparse.ArgumentParser):
    """A parser whose errors take one line."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        # Before Python 3.14, argparse takes -1e-2 for an option, though not -0.01.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"mvapprox: error: {message}\n")


# From signatures to options.


def _parameters(function: _RuleFunction) -> dict[str, inspect.Parameter]:
    return dict(inspect.signature(function, eval_str=True).parameters)


def _bergomi(H: float, N: int, eta: float, T: float | tuple[float, float]) -> RoughBergomi:
    """The rule depends on neither rho nor xi. From rho = 1, the new rho is the factor itself."""
    return RoughBergomi(H=H, eta=eta, rho=1, xi=1).markovian(N, T)


def _methods() -> dict[str, _RuleFunction]:
    functions = {name: getattr(rules, name) for name in rules.__all__} | {"bergomi": _bergomi}
    return {name: function for name, function in functions.items() if "H" in _parameters(function)}


def _takes(parameter: inspect.Parameter, kind: type) -> bool:
    """Whether the parameter's default is of this type, or its annotation allows the type."""

    def allows(annotation: object) -> bool:
        origin = get_origin(annotation)
        if origin is Literal:
            return any(type(choice) is kind for choice in get_args(annotation))
        if origin is tuple:
            return kind is tuple
        return annotation is kind or any(map(allows, get_args(annotation)))

    if parameter.annotation in (ArrayLike, ArrayLike | None):  # a union of every scalar type
        return kind is tuple
    return type(parameter.default) is kind or allows(parameter.annotation)


def _options(function: _RuleFunction) -> list[_Option]:
    """One for each parameter but H and T. A bool has a flag for each value but its default."""
    options = []
    for name, parameter in _parameters(function).items():
        if name in ("H", "T"):
            continue

        word = name.replace("_", "-")
        if not _takes(parameter, bool):
            options.append(_Option(f"--{word}", parameter, switch=None))
            continue

        for flag, value in ((f"--{word}", True), (f"--no-{word}", False)):
            if value is not parameter.default:
                options.append(_Option(_RENAMED.get(flag, flag), parameter, switch=value))
    return options


def _add_rule_options(command: argparse.ArgumentParser) -> None:
    """Add each flag once. Given flags land in the namespace under their own spelling."""
    functions = [*_methods().items(), (_DEFAULT_METHOD, _BY_TOLERANCE)]
    options: dict[str, _Option] = {}
    users: dict[str, list[str]] = {}
    for method, function in functions:
        for option in _options(function):
            options.setdefault(option.flag, option)
            users.setdefault(option.flag, []).append(method)

    for flag, option in options.items():
        text = f"{_HELP.get(flag, 'see the API page')} ({', '.join(users[flag])})"
        shared: dict[str, Any] = {"dest": flag, "default": argparse.SUPPRESS, "help": text}
        if option.switch is None:
            command.add_argument(flag, metavar=option.parameter.name, **shared)
        else:
            command.add_argument(flag, action="store_true", **shared)


def _parser() -> _Parser:
    parser = _Parser(prog="mvapprox", description="Sums of exponentials for the fractional kernel.")
    parser.add_argument("--version", action="version", version=f"mvapprox {__version__}")

    command = parser.add_subparsers(dest="command", required=True).add_parser(
        "rule",
        help="print a rule's nodes and weights",
        description="Print nodes x and weights w, at full precision, with t^(H-1/2) / Gamma(H+1/2) "
        "~ sum of w exp(-x t), and the errors reached on [0, T].",
        epilog="example: mvapprox rule --H 0.1 --T 1 --tol 1e-3",
    )
    command.add_argument("--H", type=float, required=True, help="the Hurst parameter")
    command.add_argument(
        "--T",
        type=float,
        nargs="+",
        default=[1.0],
        help="the horizon (default 1); for pricing and bergomi, also SHORTEST LONGEST",
    )

    methods = list(_methods())
    command.add_argument(
        "--method",
        choices=methods,
        default=_DEFAULT_METHOD,
        metavar="METHOD",
        help=f"{', '.join(methods)} (default {_DEFAULT_METHOD})",
    )
    command.add_argument("--format", choices=["csv", "json"], default="csv", help="default csv")
    _add_rule_options(command)
    return parser


# From the command line to a rule.


def _value(option: _Option, text: str) -> object:
    """A switch's value, a number, numbers with commas between them, or else a word."""
    if option.switch is not None:
        return option.switch

    takes_words = _takes(option.parameter, str)
    if takes_words and not (_takes(option.parameter, float) or _takes(option.parameter, int)):
        return text

    try:
        numbers = tuple(float(part) for part in text.split(","))
    except ValueError:
        if takes_words:
            return text
        raise ValueError(f"{option.flag} must be a number, got {text!r}") from None

    if len(numbers) > 1:
        return numbers
    if _takes(option.parameter, int) and numbers[0].is_integer():
        return int(numbers[0])
    return numbers[0]


def _keywords(function: _RuleFunction, given: dict[str, str], context: str) -> dict[str, object]:
    """The function's arguments from the given flags. Refuse one that is missing or foreign."""
    options = {option.flag: option for option in _options(function)}
    keywords = {
        option.parameter.name: _value(option, given[flag])
        for flag, option in options.items()
        if flag in given
    }

    for flag, option in options.items():
        is_required = option.parameter.default is inspect.Parameter.empty
        if is_required and option.parameter.name not in keywords:
            alternative = " or --tol" if context == f"--method {_DEFAULT_METHOD}" else ""
            raise ValueError(f"{context} needs {flag}{alternative}")

    for flag in given:
        if flag not in options:
            raise ValueError(f"{flag} does not go with {context}")
    return keywords


def _maturities(args: argparse.Namespace) -> float | tuple[float, ...]:
    return tuple(args.T) if len(args.T) > 1 else args.T[0]


def _build(args: argparse.Namespace) -> ExponentialSum | RoughBergomi:
    given = {flag: text for flag, text in vars(args).items() if flag.startswith("--")}

    function = _methods()[args.method]
    context = f"--method {args.method}"
    if args.method == _DEFAULT_METHOD and "--tol" in given:
        function = _BY_TOLERANCE
        context = "--tol"
    keywords = _keywords(function, given, context)

    T = _parameters(function).get("T")
    if len(args.T) > 1 and (T is None or not _takes(T, tuple)):
        raise ValueError(f"--T takes one value with {context}, got {args.T}")
    if T is not None:
        keywords["T"] = _maturities(args)
    return function(H=args.H, **keywords)


# From the rule to text.


def _errors(rule: ExponentialSum, H: float, T: float) -> _Errors:
    kernel = PowerKernel(H)
    l1 = l1_error(kernel, rule, T)
    if H <= 0:
        return _Errors(l2_error=None, relative_l2_error=None, l1_error=l1)

    l2 = l2_error(kernel, rule, T)
    return _Errors(l2_error=l2, relative_l2_error=l2 / fractional_norm(H, T), l1_error=l1)


def _as_json(args: argparse.Namespace, rule: ExponentialSum, figures: _Figures) -> str:
    content = {
        "method": args.method,
        "H": args.H,
        "T": _maturities(args),
        **figures,
        "nodes": rule.nodes.tolist(),
        "weights": rule.weights.tolist(),
    }
    return json.dumps(content, indent=2)


def _as_csv(rule: ExponentialSum, figures: _Figures) -> str:
    # The figures repeat on each row: a comment line would trip the readers of R and MATLAB.
    cells = ["Inf" if figure is None else repr(figure) for figure in figures.values()]

    rows = [["node", "weight", *figures]]
    for node, weight in zip(rule.nodes.tolist(), rule.weights.tolist(), strict=True):
        rows.append([repr(node), repr(weight), *cells])
    return "\n".join(",".join(row) for row in rows)


def _report(args: argparse.Namespace) -> str:
    """The rule and its errors, in the format asked for."""
    built = _build(args)
    if isinstance(built, RoughBergomi):
        assert built.rule is not None
        rule = built.rule
        of_model = {"eta": built.eta, "rho_factor": built.rho}
    else:
        rule = built
        of_model = {}

    figures = _errors(rule, args.H, args.T[-1])._asdict() | of_model
    return _as_json(args, rule, figures) if args.format == "json" else _as_csv(rule, figures)


def main(argv: Sequence[str] | None = None) -> None:
    parser = _parser()
    args = parser.parse_args(argv)
    try:
        report = _report(args)
    except ValueError as error:
        parser.error(str(error))

    try:
        print(report, flush=True)
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.EINVAL):  # a closed pipe; on Windows, the second
            raise
        # The reader has all it wants, as in `| head`. Python would complain again on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
