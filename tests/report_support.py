"""What the tests of the report share."""

import json
import os
import re
import shutil
import subprocess
from html import escape, unescape

import pytest

from symepi.reporting.case import Options, open_case
from symepi.reporting.document import Check, Fact, Note, plain_text

# Measures a page inside a frame of a given width, which may be less than a window's least.
_FRAME = """<!DOCTYPE html><meta charset="utf-8"><pre id="result"></pre>
<iframe id="frame" width="WIDTH" height="800" srcdoc="PAGE"></iframe>
<script>
onload = () => {
  const page = frame.contentDocument, all = (query) => [...page.querySelectorAll(query)];
  const box = (element) => element.getBoundingClientRect();
  result.textContent = JSON.stringify({
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    fractions: all("mfrac").length,
    flat: all("mfrac").filter((f) => box(f.children[0]).bottom > box(f.children[1]).top + 1).length,
    scales: all("svg").map((s) => box(s).width / s.viewBox.baseVal.width),
    active: all("script, img, iframe, link, object, [onerror], [onload]").length,
    text: page.body.innerText,
  });
};
</script>"""


def case_of(model, **options):
    return open_case(model, Options(**options))


def facts_of(case, *parts):
    return {x.key: x.value for part in parts for x in part(case) if isinstance(x, Fact)}


def checks_of(case, *parts):
    found = (x for part in parts for x in part(case) if isinstance(x, Check))
    return {plain_text(check.against): check.passed for check in found}


def notes_of(document):
    blocks = (block for section in document.sections for block in section.blocks)
    return [plain_text(block.text) for block in blocks if isinstance(block, Note)]


def in_chromium(page, folder, width):
    if not shutil.which("chromium"):
        pytest.skip("Chromium is not installed")
    frame = folder / "frame.html"
    frame.write_text(_FRAME.replace("WIDTH", str(width)).replace("PAGE", escape(page)), "utf-8")
    command = [
        *("chromium", "--headless", "--disable-gpu", "--disable-quic", "--no-first-run"),
        *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
        *(["--no-sandbox"] if os.geteuid() == 0 else []),
        *(f"--user-data-dir={folder / 'profile'}", "--dump-dom", frame.as_uri()),
    ]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=300, check=True).stdout
    return json.loads(unescape(re.search(r'<pre id="result">(.*?)</pre>', dom, re.S)[1]))


def compiled(source):
    """The log of pdflatex, which must succeed."""
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape"]
    done = subprocess.run(
        [*command, source.name], cwd=source.parent, capture_output=True, timeout=300, check=False
    )
    log = done.stdout.decode("utf-8", "replace")
    assert done.returncode == 0, log[-2000:]
    return log
