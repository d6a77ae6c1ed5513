"""A canvas as a PDF of one page, with its font embedded as publishers require (ISO 32000-1)."""

import zlib
from collections.abc import Iterator, Mapping, Sequence

from securepf.report import typeface
from securepf.report.canvas import Canvas, Disc, Lines, Words

_BEND = 0.5523  # how far a Bezier curve's handles reach, for a quarter of a unit circle
_NAME = "/SECURE+STIXGeneral-Regular"  # six capitals mark a subset


def pdf(canvas: Canvas) -> bytes:
    """It holds no date, so the same drawing gives the same file."""
    letters = frozenset("".join(mark.text for mark in canvas.marks if isinstance(mark, Words)))
    font, every = typeface.subset(letters)
    glyphs = {letter: every[letter] for letter in sorted(letters) if letter in every}
    widths = " ".join(f"{n} [{1000 * typeface.advance(c):.0f}]" for c, n in glyphs.items())
    drawn = [f"1 0 0 -1 0 {canvas.height:.1f} cm 1 j"]  # so that y runs down
    for mark in canvas.marks:
        drawn += [_words(mark, glyphs)] if isinstance(mark, Words) else _shape(mark)
    return _file(
        [
            "<< /Type /Catalog /Pages 2 0 R >>",
            "<< /Type /Pages /Kids [3 0 R] /Count 1 >>",
            f"<< /Type /Page /Parent 2 0 R /MediaBox [0 0 {canvas.width:g} {canvas.height:.1f}] "
            "/Contents 4 0 R /Resources << /Font << /F 5 0 R >> >> >>",
            _stream("\n".join(drawn).encode()),
            f"<< /Type /Font /Subtype /Type0 /BaseFont {_NAME} /Encoding /Identity-H "
            "/DescendantFonts [6 0 R] /ToUnicode 9 0 R >>",
            f"<< /Type /Font /Subtype /CIDFontType2 /BaseFont {_NAME} /FontDescriptor 7 0 R "
            "/CIDSystemInfo << /Registry (Adobe) /Ordering (Identity) /Supplement 0 >> "
            f"/CIDToGIDMap /Identity /W [{widths}] >>",
            f"<< /Type /FontDescriptor /FontName {_NAME} /Flags 6 /FontBBox [-970 -443 2000 1023] "
            "/ItalicAngle 0 /Ascent 750 /Descent -250 /CapHeight 662 /StemV 66 /FontFile2 8 0 R >>",
            _stream(font, f"/Length1 {len(font)}"),
            _stream(_to_unicode(glyphs).encode()),
        ]
    )


def _colour(code: str) -> str:
    return " ".join(f"{part / 255:.3f}" for part in bytes.fromhex(code[1:]))


def _words(mark: Words, glyphs: Mapping[str, int]) -> str:
    turn = "0 -1 -1 0" if mark.upwards else "1 0 0 -1"
    codes = "".join(f"{glyphs.get(letter, 0):04x}" for letter in mark.text)
    where = f"{turn} {mark.at[0]:.2f} {mark.at[1]:.2f} Tm"
    return f"{_colour(mark.colour)} rg BT /F {mark.size:g} Tf {where} <{codes}> Tj ET"


def _shape(mark: Lines | Disc) -> Iterator[str]:
    stroke, width, fill, dashes = mark.pen
    if stroke:
        yield f"{_colour(stroke)} RG {width:g} w [{' '.join(map(str, dashes))}] 0 d"
    if fill:
        yield f"{_colour(fill)} rg"
    if isinstance(mark, Disc):
        centre = complex(*mark.at)
        yield f"{centre.real + mark.radius:.2f} {centre.imag:.2f} m"
        for turn in (1, 1j, -1, -1j):
            ends = (centre + mark.radius * turn * z for z in (1 + _BEND * 1j, _BEND + 1j, 1j))
            yield " ".join(f"{z.real:.2f} {z.imag:.2f}" for z in ends) + " c"
    else:
        for run in mark.runs:
            steps = (f"{x:.2f} {y:.2f} {'l' if k else 'm'}" for k, (x, y) in enumerate(run))
            path = " ".join(steps)
            yield f"{path} h" if fill else path
    yield "S" if not fill else "B" if stroke else "f"


def _to_unicode(glyphs: Mapping[str, int]) -> str:
    """So that the words can be searched and copied."""
    pairs = (f"<{n:04x}> <{letter.encode('utf-16-be').hex()}>" for letter, n in glyphs.items())
    return (
        "/CIDInit /ProcSet findresource begin 12 dict begin begincmap /CMapName /Letters def "
        "/CMapType 2 def 1 begincodespacerange <0000> <ffff> endcodespacerange\n"
        + "".join(f"1 beginbfchar {pair} endbfchar\n" for pair in pairs)
        + "endcmap CMapName currentdict /CMap defineresource pop end end"
    )


def _stream(data: bytes, more: str = "") -> bytes:
    packed = zlib.compress(data)
    head = f"<< /Length {len(packed)} /Filter /FlateDecode {more} >>\nstream\n"
    return head.encode() + packed + b"\nendstream"


def _file(objects: Sequence[str | bytes]) -> bytes:
    """The objects are numbered from 1, and the first is the catalog."""
    data = b"%PDF-1.4\n%\xff\xff\xff\xff\n"
    index = ["0000000000 65535 f \n"]
    for number, body in enumerate(objects, start=1):
        index.append(f"{len(data):010} 00000 n \n")
        data += b"%d 0 obj\n%b\nendobj\n" % (
            number,
            body.encode() if isinstance(body, str) else body,
        )
    trailer = f"trailer\n<< /Size {len(index)} /Root 1 0 R >>\nstartxref\n{len(data)}\n%%EOF\n"
    return data + f"xref\n0 {len(index)}\n{''.join(index)}{trailer}".encode()
