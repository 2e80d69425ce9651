"""The coefficients of a filter that was designed elsewhere, as its tool exported them."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from hwbeam.base.errors import InputError, require_range, suggest, warn
from hwbeam.base.reading import note_reading, read_text
from hwbeam.base.tables.matfile import array_names, is_array_file, read_array
from hwbeam.base.tables.overrule import overrule_of, refusal, takes_overrule, with_overrule
from hwbeam.base.tables.vocabulary import has, words
from hwbeam.beams.filters.design import Coefficients
from hwbeam.files.taps.columns import OWN_COLUMN, sized_listing, table_listing
from hwbeam.files.taps.generated import c_listing, file_with_taps, heading_of
from hwbeam.files.taps.listings import printed_listing
from hwbeam.files.taps.memories import memory_listing
from hwbeam.files.taps.raw import is_raw, raw_listing
from hwbeam.files.taps.shape import count_of_sets, warn_of_a_spike, warn_of_half_a_filter
from hwbeam.files.taps.source import source_listings
from hwbeam.files.taps.words import MAX_WORDS, Listing, tap_values

MAX_GIVEN_TAPS = 8192
MAX_TEXT_BYTES = 4 * 2**20  # 500 for each of those taps; only a table of hwbeam's own may be longer

_LARGEST = 2.0**53
_WIDEST_BITS = 32
_MOST_NAMED = 8  # filters in one message
# The scale of integers, in hwbeam's own headings and in MATLAB's ("Numerator : s16,15").
_STATED_SCALE = re.compile(r"scaled by 2\^(\d{1,2})\b|Numerator\s*:\s*s\d+,(\d{1,2})\b")
_IIR = re.compile(r"^[^\w\n]*(Denominator|SOS Matrix)\b|Discrete-Time IIR|^restype,iir", re.I | re.M)
_SOURCE_SUFFIXES = (".v", ".vh", ".sv", ".svh", ".vhd", ".vhdl")


def as_coefficients(values: ArrayLike, source: str) -> Coefficients:
    try:
        numbers = np.squeeze(np.asarray(values, complex))
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{source} must be a list of numbers") from None
    if numbers.ndim > 1:
        shape = " by ".join(map(str, numbers.shape))
        raise InputError(f"{source} is a {shape} matrix; give one FIR filter, as one row or one column")
    require_range(f"the number of taps in {source}", numbers.size, 2, MAX_GIVEN_TAPS)
    if not (np.abs(numbers) < _LARGEST).all() or not numbers.any():
        raise InputError(f"{source} needs finite taps, which are not all 0")
    if np.abs(numbers.imag).max() > 1e-12 * np.abs(numbers).max():
        raise InputError(f"{source} has complex taps; give the real and imaginary parts as two filters")
    return Coefficients(numbers.real.copy(), source)


@takes_overrule
def read_coefficients(path: Path, bits: int) -> Coefficients:
    """`bits` may also be the width of words whose file does not give one."""
    if is_array_file(path):
        listing = _from_array(path)
    elif is_raw(path):
        listing = _one_set(path, raw_listing(path, bits))
    else:
        listing = _from_text(path, bits)
    require_range(f"the number of taps in {path}", len(listing.values), 2, MAX_GIVEN_TAPS)
    values, how = tap_values(path, listing, bits)
    found = replace(as_coefficients(values, str(path)), frac_bits=listing.frac_bits)
    taps = found.values
    if len(taps) == 6 and taps[3] == 1 and (taps != np.rint(taps)).any():
        warn(f"{path} is read as 6 taps, but looks like a second-order section of an IIR filter")
    if listing.doubt:
        warn(f"{path} {listing.doubt}")
    if listing.order_doubt and not np.allclose(taps, taps[::-1]):
        warn(f"{path} is read with its first tap on the newest sample; {listing.order_doubt}")
    if not listing.is_generated:
        warn_of_a_spike(path, taps)
        warn_of_half_a_filter(path, taps)
    named = f" of {listing.name}" if listing.name else ""
    radix = f", in radix {listing.radix}" if listing.radix != 10 else ""
    note_reading(str(path), f"{len(taps)} taps{named}{radix}{how}")
    return found


def is_listing(path: Path) -> bool:
    """Whether it has a form that only taps come in: raw words, a memory file or source code."""
    if is_raw(path) or path.suffix.lower() in _SOURCE_SUFFIXES:
        return True
    text = read_text(path)
    if len(text) > MAX_TEXT_BYTES:
        return False
    try:
        return bool(_own_forms(path, text, _WIDEST_BITS, None))
    except InputError:  # one of those readers knew the form
        return True


def _from_array(path: Path) -> Listing:
    _refuse_a_denominator(path)
    array = np.squeeze(
        read_array(path, sorted(words("tap", "impulse_response"), key=lambda name: name != "h"))
    )
    if array.ndim == 2:
        overrule = overrule_of(path)
        if row := overrule.integer("row", high=array.shape[0]):
            array = array[row - 1]
        elif column := overrule.integer("column", high=array.shape[1]):
            array = array[:, column - 1]
        else:
            rows, columns = array.shape
            problem = f"{path} is a {rows} by {columns} matrix; choose one FIR filter"
            raise refusal(path, problem, "row=1" if rows <= columns else "column=1")
    return Listing(as_coefficients(array, str(path)).values.tolist())


def _refuse_a_denominator(path: Path) -> None:
    names = array_names(path)
    for name in names if len(names) > 1 else ():
        if name.lower().rpartition(".")[2] in words("denominator"):
            denominator = read_array(Path(f"{path}#{name}")).ravel()
            if denominator[0] == 1 and denominator[1:].any():
                raise _iir_error(path)


def _iir_error(path: Path) -> InputError:
    return InputError(f"{path} is an IIR filter, as it has a denominator; only FIR filters are taken")


def _from_text(path: Path, bits: int) -> Listing:
    text = read_text(path).replace("\N{MINUS SIGN}", "-")
    if _IIR.search(text):
        raise _iir_error(path)
    if (file := file_with_taps(path, text)) != path:
        text = read_text(file)
    if heading := heading_of(file, text):
        listing = c_listing(file, text, heading) or _listings(path, text, bits, heading.width)[0]
        return _chosen(path, heading.filters(path, listing))
    if len(text) > MAX_TEXT_BYTES and not text.startswith(OWN_COLUMN):
        raise InputError(f"{path} is larger than the limit of {MAX_TEXT_BYTES // 2**20} MiB for a filter")
    listings = _listings(path, text, bits, None)
    is_choice = len(listings) > 1 or overrule_of(path).has("variable")
    listing = listings[0]
    if not listing.is_in_table:
        listing = _chosen(path, listings) if is_choice else _one_set(path, listing)
    stated = _STATED_SCALE.search(text)
    return replace(listing, frac_bits=int(stated[1] or stated[2])) if stated else listing


def _own_forms(path: Path, text: str, bits: int, width: int | None) -> list[Listing]:
    """From the first reader that knows the text's form. Only source code has several."""
    listing = memory_listing(path, text, bits, width) or printed_listing(path, text, bits)
    if listing := listing or sized_listing(path, text):
        return [listing]
    return source_listings(path, text)


def _listings(path: Path, text: str, bits: int, width: int | None) -> list[Listing]:
    if listings := _own_forms(path, text, bits, width):
        return listings
    if path.suffix.lower() in _SOURCE_SUFFIXES:
        raise InputError(
            f"{path} has no list of constants, and source is never run; give the file of its taps"
        )
    return [replace(table_listing(path, text, bits, MAX_GIVEN_TAPS), is_in_table=True)]


def _chosen(path: Path, listings: list[Listing]) -> Listing:
    """By variable=, by block=, or as the only one whose name says that it holds taps."""
    overrule = overrule_of(path)
    names = [one.name for one in listings]
    if any(names) and (wanted := overrule.get("variable")) is not None:
        listings = [one for one in listings if one.name == wanted] or [
            one for one in listings if one.name.lower() == wanted.lower()
        ]
        if not listings:
            raise InputError(
                f"{path} has no list named {wanted!r}; {suggest(wanted, set(filter(None, names)))}"
            )
    if block := overrule.integer("block", high=len(listings)):
        return listings[block - 1]
    if len(listings) == 1:
        return listings[0]
    names = [one.name for one in listings]
    likely = [
        one
        for one in listings
        if has(re.sub("(?<=[a-z])(?=[A-Z])", "_", one.name).lower(), "tap", "impulse_response")
    ]
    is_iir = any(has(name.lower(), "denominator") for name in names)
    if len(likely) == 1 and not is_iir:
        other = next(one for one in listings if one is not likely[0])
        warn(
            f"{path} holds {len(listings)} lists of numbers, and {likely[0].name} is read; "
            f"for another, give {with_overrule(path, _choice(listings, other))}"
        )
        return likely[0]
    problem = f"{path} holds {len(listings)} {'lists of numbers' if any(names) else 'filters'}"
    if distinct := list(dict.fromkeys(filter(None, names))):
        problem += f" ({', '.join(distinct[:_MOST_NAMED])})"
    if is_iir:
        problem += ", as an IIR filter would, and only a FIR filter is taken"
    raise refusal(path, f"{problem}. Choose one", _choice(listings, (likely or listings)[0]))


def _choice(listings: list[Listing], wanted: Listing) -> str:
    if wanted.name and [one.name for one in listings].count(wanted.name) == 1:
        return f"variable={wanted.name}"
    return f"block={next(at for at, one in enumerate(listings, 1) if one is wanted)}"


def _one_set(path: Path, listing: Listing) -> Listing:
    """A memory may hold filters of one length in turn, with nothing between them."""
    values = listing.values
    require_range(f"the number of words in {path}", len(values), 2, MAX_WORDS)
    is_real = all(abs(value) < _LARGEST for value in values)
    count = count_of_sets(np.array(values, complex).real) if is_real else 1
    if (block := overrule_of(path).get("block")) is None:
        if count > 1 and len(values) > MAX_GIVEN_TAPS:
            raise refusal(path, f"{path} holds {count} filters. Choose one", f"block=1/{count}")
        if count > 1:
            warn(
                f"{path} is read as one filter, but looks like {count} sets of {len(values) // count} taps; "
                f"for the first, give {with_overrule(path, f'block=1/{count}')}"
            )
        return listing
    wanted = re.fullmatch(r"([1-9][0-9]{0,6})(?:/([1-9][0-9]{0,6}))?", block)
    count = int(wanted[2]) if wanted and wanted[2] else count
    if not wanted or int(wanted[1]) > count or len(values) % count:
        raise InputError(
            f"{path} has {len(values)} words, and no set {block}; block=2/4 is the second of four equal sets"
        )
    length = len(values) // count
    return replace(listing, values=values[(int(wanted[1]) - 1) * length :][:length])
