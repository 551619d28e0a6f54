"""Whether one code or header is probably another, misspelt or shortened."""

import re

from rapidfuzz.distance import OSA, LCSseq

SHORTEST_WORD = 5  # letters; in a shorter word, a slip is as likely to be another word
LONG_WORD = 7  # letters; such a word is still known after two slips
_ANSWERS = ({"y", "yes", "t", "true", "1"}, {"n", "no", "f", "false", "0"})


def _words(text: str) -> list[str]:
    return [word for word in re.split(r"[\s_]+", text) if word]


def _letters(text: str) -> str:
    return "".join(filter(str.isalnum, text))


def _is_one_slip(word: str, meant: str) -> bool:
    """A letter more, fewer, changed or out of place. Another first letter makes another word, and
    so does a last letter that may number a class, as in `gradea` and `gradeb`."""
    if OSA.distance(word, meant) != 1 or not (word + meant).isalpha():
        return False
    if len(word) == len(meant) and sorted(word) != sorted(meant):
        is_numbered = word[:-1] == meant[:-1] and min(word[-1], meant[-1]) <= "f"
        if is_numbered or word[0] != meant[0]:
            return False
    return max(len(word), len(meant)) >= SHORTEST_WORD


def is_slip(code: str, meant: str) -> bool:
    """Whether two folded codes differ only in punctuation, in accents or the bytes that stand for
    them, or by one slip in one long word."""
    if _letters(code) == _letters(meant) and _letters(code).isalpha():
        return len(_letters(code)) >= SHORTEST_WORD
    for accented, other in ((code, meant), (meant, code)):
        plain_parts = re.split(r"[^\x00-\x7f]+", accented)
        pattern = ".{1,4}".join(map(re.escape, plain_parts))
        if len("".join(plain_parts)) >= 4 and len(plain_parts) < 6 and re.fullmatch(pattern, other):
            return True
    if len(_words(code)) != len(_words(meant)):
        return False
    differing = [
        pair for pair in zip(_words(code), _words(meant), strict=True) if len(set(pair)) > 1
    ]
    return len(differing) == 1 and _is_one_slip(*differing[0])


def could_stand_for(code: str, meant: str) -> bool:
    """A looser test, for a code `meant` that no row has: the same letters and digits with other
    spacing or leading zeros; another word for yes, or for no; a slip; or much the same word."""
    unpadded = [re.sub(r"(?<!\d)0+(?=\d)|[\s_/]|(?<=\D)[-.]", "", text) for text in (code, meant)]
    return (
        unpadded[0] == unpadded[1]
        or any({code, meant} <= answers for answers in _ANSWERS)
        or is_slip(code, meant)
        or _is_much_the_same_word(code, meant)
    )


def _is_much_the_same_word(code: str, meant: str) -> bool:
    """One is the start of the other, or it with letters left out or two of them swapped; or a long
    word has two slips. Roman numerals, such as `ii` and `iii`, are different codes."""
    short, long = sorted((code, meant), key=len)
    if not (short + long).isalpha() or short[0] != long[0] or set(long) <= set("ivx"):
        return False
    slips = OSA.distance(short, long)
    is_within = len(short) >= 3 and LCSseq.similarity(short, long) == len(short)
    return (
        (long.startswith(short) and len(long) >= 3)
        or (is_within and short[-1] == long[-1])
        or (slips == 1 and sorted(short) == sorted(long) and len(long) >= 4)
        or (slips <= 2 and len(long) >= LONG_WORD and short[-1] == long[-1])
    )


def is_same_header(header: str, meant: str) -> bool:
    """Whether two column names have the same words in any order, but for slips and, in a name of
    several words, abbreviations: `dt_of_termination` and `termination_date`."""
    own, wanted = ([word for word in _words(name) if word != "of"] for name in (header, meant))
    if _letters(header) == _letters(meant) or is_slip(header, meant):
        return True

    def is_short_for(word: str, other: str) -> bool:
        short, long = sorted((word, other), key=len)
        is_within = short[0] == long[0] and LCSseq.similarity(short, long) == len(short)
        return word == other or (is_within and len(short) > 1 and long.isalpha())

    return len(own) == len(wanted) > 1 and all(
        any(is_short_for(word, other) or _is_one_slip(word, other) for other in own)
        for word in wanted
    )
