"""Numbers as Bayer and Breneis print them, kept as text to preserve their precision.

The tables are from arXiv:2108.05048. The data behind the figures and Appendix D is from
Data.py, at commit 79c2d29, in the authors' repository
github.com/SimonBreneis/approximations_to_fractional_stochastic_volterra_equations.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import mvapprox as mv

# The Hurst parameter of Corollary 3.1, and of Tables 1 and 2. Their horizon is 1.
PAPER_H = 0.1
# The numbers of nodes N, which are the rows of most tables.
SIZES = [2**k for k in range(11)]


def _columns(
    rows: Sequence[Hashable], names: Sequence[str], text: str
) -> dict[str, dict[Hashable, str]]:
    """Columns by name, each a dict from row to printed text. A dash is no cell."""
    columns: dict[str, dict[Hashable, str]] = {name: {} for name in names}
    for row, line in zip(rows, text.strip().splitlines(), strict=True):
        for name, value in zip(names, line.split(), strict=True):
            if value != "-":
                columns[name][row] = value
    return columns


def error_text(error: float) -> str:
    """An error with the digits that Tables 1 and 2 give it."""
    return f"{error:.6f}" if error >= 1e-4 else f"{error:.2e}"


# The names of the columns for the two ends of a rule's range of nodes.
LOW = "−log ξ₀"
HIGH = "log ξₙ"

TABLE_1_THEOREM = _columns(
    SIZES,
    ["m", "n", LOW, HIGH, "error", "bound"],
    """
    1   1 -1.2421 1.2999 0.996490 4.190757
    1   2 -1.2246 1.5452 0.975001 4.089250
    1   4 -1.1672 2.3483 0.899764 3.773728
    1   8 -1.0535 3.9403 0.757286 3.218395
    1  16 -0.8602 6.6478 0.571030 2.455046
    1  32 -0.5541 10.933 0.372303 1.599424
    2  32 -0.0887 17.450 0.195570 0.833625
    2  64  0.6021 27.121 0.075222 0.316916
    3  85  1.6115 41.256 0.018481 0.077112
    3 171  3.0718 61.701 0.002405 0.009982
    5 205  5.1694 91.071 0.000128 0.000529
    """,
)

TABLE_1_BEST_XI = _columns(
    SIZES,
    [LOW, HIGH, "error"],
    """
    83.372 4.8778 0.683687
    1.4621 9.1800 0.528237
    0.7776 14.455 0.346109
    0.5037 21.394 0.199291
    1.6463 28.971 0.098625
    2.3096 37.865 0.043699
    2.7007 51.739 0.010167
    4.4629 68.195 0.002037
    6.5970 93.266 0.000158
    8.2385 120.50 1.14e-05
    12.162 172.37 6.03e-08
    """,
)

TABLE_1_OPTIMUM = _columns(
    SIZES,
    ["m", "n", LOW, HIGH, "error"],
    """
    1   1 83.372 4.8778 0.683687
    1   2 1.4621 9.1800 0.528237
    1   4 0.7776 14.455 0.346109
    1   8 0.5037 21.394 0.199291
    1  16 1.6463 28.971 0.098625
    2  16 1.8629 36.893 0.039571
    2  32 2.7007 51.739 0.010167
    3  43 3.9939 70.067 0.001559
    4  64 6.2656 95.048 0.000123
    6  85 9.4066 130.22 3.50e-06
    9 114 13.029 180.30 1.98e-08
    """,
)

TABLE_2_EARLIER = _columns(
    SIZES,
    ["Alfonsi-Kebaier", "Alfonsi-Kebaier, improved", "Harms, m=1", "Harms, m=10"],
    """
    1.093956        -        -        -
    1.038641 0.656022 1.408506        -
    0.987654 0.471510 1.318878        -
    0.940801 0.290318 1.235692        -
    0.897258 0.151103 1.160442 0.836713
    0.856277 0.068764 1.092909 0.632356
    0.817406 0.028360 1.032075 0.398268
    0.780402 0.010653 0.976870 0.238136
    0.745117 0.003793 0.926378 0.150077
    0.711447 0.001506 0.879856 0.095788
    0.679308 0.000933 0.836708 0.060342
    """,
)

TABLE_2_OWN = _columns(
    SIZES,
    ["theorem", "bound", "learned", "estimate", "optimum"],
    """
    0.996490 4.190757 0.917761 1.307860 0.683687
    0.975001 4.089250 0.697745 1.041449 0.528237
    0.899764 3.773728 0.389907 0.754638 0.346109
    0.757286 3.218395 0.211681 0.478511 0.199291
    0.571030 2.455046 0.098789 0.251243 0.098625
    0.372303 1.599424 0.041534 0.101018 0.039571
    0.195570 0.833625 0.010345 0.027849 0.010167
    0.075222 0.316916 0.001611 0.004502 0.001559
    0.018481 0.077112 0.000124 0.000342 0.000123
    0.002405 0.009982 3.72e-06 8.94e-06 3.50e-06
    0.000128 0.000529 2.24e-08 5.16e-08 1.98e-08
    """,
)

# The nodes that each rule needs, by H and tolerance.
TABLE_3 = _columns(
    [(H, tol) for H in (0.05, 0.1, 0.2) for tol in (0.1, 0.01)],
    ["bound", "theorem", "learned"],
    """
     524 242  50
    1093 661 161
     230 108  16
     512 325  66
      90  36   4
     228 139  26
    """,
)

# Where our values differ from Tables 1 to 3. The chapters check these values, and the
# appendix tests the causes. The report quotes each cause, so each must stand alone.
FIVE_DIGITS = (
    "Inferred: the theorem's error was evaluated at the five-digit log ξ₀ and log ξₙ "
    "of Table 1. Those inputs give the printed value."
)
SWAPPED_DIGITS = (
    "Inferred: two digits of an input to the theorem's error at N = 4 were swapped. "
    "log ξₙ = 2.3438, in place of 2.3483, gives the printed value."
)
ANY_LOWER_END = (
    "At N = 1 the error stops depending on ξ₀ as ξ₀ → 0, so any large value of −log ξ₀ "
    "is optimal."
)
CANCELLATION = (
    "Inferred: rounding error at N = 1024, where the terms of Proposition 2.12 cancel "
    "in double precision. 60-digit arithmetic confirms our error."
)
ROUNDED_EXPONENT = (
    "Inferred: in the original rule of Alfonsi and Kebaier, the exponent 2/3 was "
    "rounded to 0.66667. That gives the printed value."
)
STOPPED_SEARCH = (
    "Inferred: in the improved rule of Alfonsi and Kebaier, the authors' search for "
    "the cells' growth factor stopped before the minimum."
)
LAST_DIGIT = (
    "We found no cause for this last digit of Harms's rule, at m = 10 and N = 1024. "
    "60-digit arithmetic confirms ours."
)
SPARE_NODES = (
    "We found no cause. The printed N is a little more than the theorem's bound needs."
)
MISSING_NODES = (
    "We found no cause. At H = 0.05 and N = 661 the error of the theorem's rule is "
    "still 0.0104, above the tolerance of 0.01."
)
NEAREST_LEVEL = (
    "Inferred: in the theorem's rule at H = 0.1, m was rounded to nearest, not up. "
    "That gives the printed value."
)

# For each (row, column) that differs: the value expected of us, and the cause.
Differences = dict[tuple[Hashable, str], tuple[str, str]]


def _differing(column: str, cause: str, ours: Mapping[Hashable, str]) -> Differences:
    """The cells of one column that differ for one cause."""
    return {(row, column): (value, cause) for row, value in ours.items()}


def _theorem_errors(column: str) -> Differences:
    """Tables 1 and 2 share the errors of the theorem's rule, under two names."""
    at_exact_ends = {
        1: "0.996491",
        8: "0.757291",
        16: "0.571029",
        32: "0.372301",
        64: "0.195579",
        128: "0.075219",
        256: "0.018482",
    }
    swapped = _differing(column, SWAPPED_DIGITS, {4: "0.899356"})
    return _differing(column, FIVE_DIGITS, at_exact_ends) | swapped


TABLE_1_THEOREM_DIFFERENCES = _theorem_errors("error")

TABLE_1_BEST_XI_DIFFERENCES: Differences = {
    (1, LOW): ("above 30", ANY_LOWER_END),
    (1024, LOW): ("12.22", CANCELLATION),
    (1024, HIGH): ("172.18", CANCELLATION),
    (1024, "error"): ("6.08e-08", CANCELLATION),
}

TABLE_1_OPTIMUM_DIFFERENCES: Differences = {
    (1, LOW): ("above 30", ANY_LOWER_END),
    (1024, LOW): ("12.89", CANCELLATION),
    (1024, HIGH): ("181.33", CANCELLATION),
    (1024, "error"): ("2.09e-08", CANCELLATION),
}

TABLE_2_EARLIER_DIFFERENCES: Differences = {
    **_differing(
        "Alfonsi-Kebaier",
        ROUNDED_EXPONENT,
        {
            4: "0.987655",
            8: "0.940802",
            32: "0.856278",
            64: "0.817407",
            128: "0.780403",
            256: "0.745118",
            512: "0.711448",
            1024: "0.679310",
        },
    ),
    **_differing(
        "Alfonsi-Kebaier, improved",
        STOPPED_SEARCH,
        {
            2: "0.655552",
            4: "0.471246",
            8: "0.290236",
            16: "0.151093",
            32: "0.068759",
            64: "0.028355",
            128: "0.010638",
            256: "0.003772",
            512: "0.001539",
            1024: "0.000963",
        },
    ),
    (1024, "Harms, m=10"): ("0.060345", LAST_DIGIT),
}

TABLE_2_OWN_DIFFERENCES: Differences = {
    **_theorem_errors("theorem"),
    (1024, "learned"): ("2.22e-08", CANCELLATION),
    (1024, "optimum"): TABLE_1_OPTIMUM_DIFFERENCES[1024, "error"],
}

TABLE_3_DIFFERENCES: Differences = {
    ((0.05, 0.1), "bound"): ("523", SPARE_NODES),
    ((0.05, 0.01), "bound"): ("1091", SPARE_NODES),
    ((0.2, 0.1), "bound"): ("88", SPARE_NODES),
    ((0.2, 0.01), "bound"): ("225", SPARE_NODES),
    ((0.05, 0.01), "theorem"): ("671", MISSING_NODES),
    ((0.1, 0.1), "theorem"): ("107", NEAREST_LEVEL),
}

# Seconds by N, for rough Bergomi and for rough Heston. "∞" is the fractional kernel.
TABLE_4 = dict(
    zip([*SIZES[:6], "∞"], [78, 123, 230, 490, 1318, 5563, 2579], strict=True)
)

_SECONDS = [3105, 3119, 3102, 3135, 3241, 3393, 3592, 3866, 4387, 5458, 7384, 18567]
TABLE_5 = dict(zip([*SIZES, "∞"], _SECONDS, strict=True))


def corollary_rule(N: int) -> mv.ExponentialSum:
    """Theorem 2.15's rule for H = 0.1, from the constants that Corollary 3.1 prints."""
    m = math.ceil(0.1306 * math.sqrt(N))
    xi_0 = 4.3679 * N**0.1135 * math.exp(-0.2322 * math.sqrt(N))
    xi_n = 0.1421 * N**-1.5889 * math.exp(3.2511 * math.sqrt(N))
    return mv.rules.gaussian(PAPER_H, m, round(N / m), xi_0, xi_n)


def corollary_bound(N: int) -> float:
    """The square root of the bound that Corollary 3.1 prints."""
    return math.sqrt(33.6483 * N**0.3178 * math.exp(-0.6502 * math.sqrt(N)))


def theorem_rule(H: float, N: int, T: float = 1.0) -> mv.ExponentialSum:
    """Theorem 2.15's rule, with the printed constants where Corollary 3.1 applies."""
    if (H, T) == (PAPER_H, 1):
        return corollary_rule(N)
    return mv.rules.theorem(H, N, T)


def theorem_bound(H: float, N: int, T: float = 1.0) -> float:
    """The bound on the error of `theorem_rule`, with constants from the same source."""
    if (H, T) == (PAPER_H, 1):
        return corollary_bound(N)
    return mv.bounds.theorem(H, N, T)


# The authors' plotting data for Figure 5, at five of its log-strikes. The paper does
# not print these numbers, so the report does not count them.
FIGURE_5 = _columns(
    [-0.5, -0.3, -0.1, 0.1, 0.3],
    ["N = 6", "Adams"],
    """
    0.267670 0.268939
    0.224177 0.224840
    0.172210 0.172330
    0.117394 0.117158
    0.117510 0.117140
    """,
)

# The same for Figure 4, at log-strikes -0.4, -0.3, ..., 0.2. Only the rough smile comes
# with a 95% band; the paper says that the others' are alike.
FIGURE_4 = {
    1: [0.30029, 0.27917, 0.25683, 0.23334, 0.20875, 0.18319, 0.15747],
    2: [0.30336, 0.28093, 0.25777, 0.23385, 0.20905, 0.18371, 0.15913],
    4: [0.30468, 0.28156, 0.25738, 0.23196, 0.20526, 0.17747, 0.15118],
    "∞": [0.30789, 0.28267, 0.25607, 0.22808, 0.19888, 0.17023, 0.14916],
}
FIGURE_4_BAND = [0.00280, 0.00183, 0.00118, 0.00075, 0.00048, 0.00034, 0.00033]

# The optimised rules behind Appendix D, from N = 4 on. For each H, one entry
# N:−log ξ₀:log ξₙ to a rule.
_APPENDIX_D = {
    0.05: """4:0.9570:17.974 6:0.7207:23.319 8:0.5831:27.793 11:0.4667:33.424
        16:0.4238:40.847 23:1.7465:47.970 32:1.4611:56.159 45:2.0026:64.609
        64:1.7277:72.769 90:2.9716:85.834 128:2.5811:101.84 180:2.9807:117.20
        255:3.8344:138.56 360:4.2782:161.81 512:6.0107:190.46 726:7.5302:222.80
        1026:7.7535:264.50""",
    0.1: """4:0.7776:14.455 6:0.5692:18.342 8:0.5037:21.394 11:2.1194:23.917
        16:1.6463:28.971 23:2.2868:33.278 32:1.8629:36.893 44:1.8042:43.621
        64:2.7007:51.739 90:3.1222:58.953 129:3.9939:70.067 180:6.0055:79.889
        256:6.2656:95.048 360:7.9805:110.73 510:9.4066:130.22 720:10.482:153.06
        1026:13.029:180.30""",
    0.15: """4:0.7042:12.738 6:0.5828:15.888 8:2.2974:17.057 11:1.8262:20.231
        16:2.5641:23.153 22:1.9724:25.328 32:3.3083:29.982 44:2.8285:35.606
        64:4.5125:40.913 90:4.1137:48.118 129:5.7362:55.839 180:6.3405:64.978
        258:7.7740:75.486 364:9.2238:88.702 512:10.457:104.72 720:12.534:121.64""",
    0.2: """4:0.7001:11.729 6:2.6324:12.987 8:2.1024:15.399 11:1.8360:17.871
        16:2.1377:18.776 22:1.9377:22.910 32:3.0130:26.700 44:3.8015:30.468
        63:4.4170:34.754 92:4.7479:41.188 128:6.7955:47.071 180:7.0644:55.554
        258:8.4979:65.397 364:11.165:75.529 513:12.317:89.709""",
    0.25: """4:0.7376:11.155 6:2.4732:12.139 8:2.0544:14.370 11:3.0027:15.677
        16:2.0776:17.500 22:3.4274:19.617 32:4.2612:23.350 44:4.7492:26.860
        63:5.5759:30.554 92:5.8976:36.171 128:7.5928:41.634 180:8.5448:49.766
        258:10.496:56.788 360:11.752:66.510""",
    0.3: """4:0.7937:10.967 5:2.4023:11.576 6:2.1053:13.866 11:2.9969:14.859
        16:4.1563:16.050 22:3.3196:18.518 32:4.1298:22.071 45:4.6673:24.129
        63:5.3973:28.906 92:7.0179:32.318 128:8.4061:37.557 180:9.9614:43.300
        259:11.486:51.217 364:13.662:59.517""",
    0.35: """4:2.9885:8.1831 6:2.3901:11.232 8:3.7381:11.992 11:3.1191:14.563
        16:3.7219:14.003 24:3.9612:15.770 33:5.2135:18.273 45:6.0331:21.410
        63:6.4369:25.911 92:8.1268:29.225 128:9.2378:34.349 180:10.752:39.673
        259:12.438:46.952""",
    0.4: """4:2.7998:7.8072 6:2.4092:11.045 8:3.6982:11.721 11:3.3562:15.645
        16:5.5013:14.431 22:4.6677:15.459 32:5.2914:19.324 44:6.6539:21.535
        63:7.4915:23.486 90:9.4901:27.174 128:10.089:31.722 180:11.610:36.828
        259:14.602:42.203""",
    0.45: """4:2.6467:7.4577 6:2.4356:10.930 8:3.6513:11.475 11:4.5937:13.372
        16:5.9468:14.892 23:6.9425:15.757 32:6.3889:17.238 44:6.8332:21.852
        64:9.8940:22.632 90:10.315:25.237 129:11.997:29.762 180:13.008:34.545""",
}


class OptimizedRule(NamedTuple):
    """One entry of Appendix D's data."""

    N: float
    minus_log_xi_0: float
    log_xi_n: float


APPENDIX_D = {
    H: [OptimizedRule(*map(float, entry.split(":"))) for entry in text.split()]
    for H, text in _APPENDIX_D.items()
}
