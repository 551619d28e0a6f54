"""The look that all charts share, and saving them."""

import io
import logging
import warnings
from collections.abc import Iterable
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from purna.files.output import PICTURE_MAKER, replacing
from purna.reporting.language import ENGLISH, Language
from purna.wording import unit_for

# After Okabe and Ito, whose colours stay distinct for most colour-blind readers.
COLOURS = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#777777", "#C5B800"]
RISE, FALL, LEVEL = COLOURS[5], COLOURS[2], COLOURS[0]
_STYLE: Any = {
    "text.parse_math": False,  # a user's $ is a dollar
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "font.size": 10.5,
    "svg.hashsalt": "purna",
}
matplotlib.rcParams.update(_STYLE)
logging.getLogger("matplotlib").setLevel(logging.ERROR)


def panels(count: int = 1, width: float = 7.0, height: float = 4.0) -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def number_axis(axis: Any, label: str, language: Language = ENGLISH, size: float = 1.0) -> None:
    """Label an axis, and count along it in units of `size` with the language's marks."""
    axis.set_major_formatter(lambda z, _: language.format_field(round(z / size, 9) + 0.0, ",.10g"))
    axis.set_label_text(language.show(label))


def money_axis(
    axis: Any,
    label: str,
    values: Iterable[float | None],
    currency: str = "",
    language: Language = ENGLISH,
) -> None:
    """Label an axis, and count along it in a unit that suits the values."""
    size, name = unit_for(max((abs(value) for value in values if value is not None), default=0.0))
    unit, label = f"{currency} {language.show(name)}".strip(), language.show(label)
    number_axis(axis, f"{label} ({unit})" if unit and label else label or unit, language, size)


def short(label: object, most: int = 32) -> str:
    text = "none" if label is None else " ".join(str(label).split()).lstrip("_")
    text = "".join(letter for letter in text if letter.isprintable())
    return text if len(text) <= most else f"{text[: most - 1]}…"


def render(figure: Figure, kind: str) -> bytes:
    picture = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # of letters that the font lacks
        in_svg = {"Creator": PICTURE_MAKER, "Date": None, "Type": None, "Format": None}
        metadata = in_svg if kind == "svg" else {"Software": PICTURE_MAKER}
        figure.savefig(picture, format=kind, dpi=130, metadata=metadata)
    return picture.getvalue()


def save(figure: Figure, path: str) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(render(figure, path[-3:].lower()))
