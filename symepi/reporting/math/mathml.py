"""Typeset mathematics as MathML Core, which browsers draw with no script."""

from __future__ import annotations

from html import escape

from symepi.reporting.math.typeset import Math, is_tall, pieces, width

_TAGS = {"row": "mrow", "fraction": "mfrac", "root": "msqrt", "sup": "msup", "sub": "msub"}
_SHORT, _WIDEST = 20, 60
_TIGHT = 'lspace="0" rspace="0"'


def mathml(box: Math, room: float, is_large: bool) -> str:
    """Browsers break no line inside a formula, so each of its pieces is an element of its own."""
    opening = '<math displaystyle="true">' if is_large else "<math>"
    parts = [box] if width(box) <= _SHORT else pieces(box, room)
    return "".join(f"{opening}{_element(piece)}</math>" for piece in parts)


def _element(box: Math) -> str:
    kind, text = box.kind, escape(box.text)
    if kind in ("matrix", "cases"):
        rows = ("".join(f"<mtd>{_element(x)}</mtd>" for x in cells.args) for cells in box.args)
        body = f"<mtr>{'</mtr><mtr>'.join(rows)}</mtr>"
        if kind == "cases":
            return f'<mrow><mo>{{</mo><mtable class="cases">{body}</mtable></mrow>'
        # A wide matrix cannot be broken, so it is set smaller.
        size = f' style="font-size: {_WIDEST / width(box):.0%}"' * (width(box) > _WIDEST)
        return f'<mtable class="matrix"{size}>{body}</mtable>'
    inside = "".join(map(_element, box.args))
    if kind in _TAGS:
        return f"<{_TAGS[kind]}>{inside}</{_TAGS[kind]}>"
    if kind == "fence":
        mode = f'stretchy="{str(is_tall(box)).lower()}" {_TIGHT}'
        return f"<mrow><mo {mode}>{text[0]}</mo>{inside}<mo {mode}>{text[1]}</mo></mrow>"
    return {
        "sum": f"<munder><mo>∑</mo>{inside}</munder>",
        "letter": f"<mi>{text}</mi>",
        "word": f'<mi mathvariant="normal">{text}</mi>',
        "bold": f'<mi mathvariant="normal" class="bold">{text}</mi>',
        "script": "<mi>ℛ</mi>",
        "number": f"<mn>{text}</mn>",
        "sign": f'<mo form="infix" stretchy="false">{text}</mo>',
        "mark": f'<mo stretchy="false" {_TIGHT}>{text}</mo>',
        "times": '<mspace width="0.14em"></mspace>',
    }[kind]
