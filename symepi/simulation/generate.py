"""Write a model's kernel as a folder that builds and runs without symepi."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from symepi.codegen.kernel import Status
from symepi.codegen.render import MODULE, render
from symepi.codegen.toolchain import FLAGS
from symepi.errors import ModelError, Place
from symepi.formats.atomic import write_text
from symepi.model.model import Model, start_of
from symepi.simulation.engine import Engine
from symepi.simulation.failures import output_names

_MANY_RUNS = 64


def generated_files(
    model: Model, method: Any, outputs: Sequence[str] | None = None, **options: Any
) -> dict[str, str]:
    """The text of each file. A user's names appear only as data, in `model.json`."""
    engine = Engine(model, method, outputs, options)
    if engine.is_auto:
        engine = Engine(model, engine.method.name, outputs, options)
    kernel, start = engine.kernel(_MANY_RUNS), start_of(model)
    layout, system = start.layout, start.system
    p, x = start.values()

    def slots(names: Any) -> dict[str, int]:
        return {
            entry: slot
            for name in names
            for slot, entry in enumerate(layout.entry_names(name), layout.blocks[name].offset)
        }

    settings = kernel.settings | engine.method.settings_for(p, x, 0.0, 1.0)
    data = {
        "name": system.name,
        "method": engine.method.name,
        "compartments": slots(system.compartments),
        "parameters": slots(name for name in system.parameters if name not in layout.tables),
        "tied": sorted(filter(None, start.tied)),
        "outputs": output_names(engine.network),
        "p": p.tolist(),
        "x": x.tolist(),
        "settings": {name: repr(float(value)) for name, value in settings.items()},
        "counters": engine.method.counts,
        "statuses": [status.name.lower().replace("_", " ") for status in Status],
        "integers": kernel.integers.tolist(),
        "reals": kernel.reals.tolist(),
    }
    lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in data.items()]
    context = {"module": MODULE, "flags": FLAGS, "method": engine.method.name}
    scripts = ("setup.py", "simulator.py", "README.md")
    return {
        **kernel.recipe().files(),
        **{name: render(f"standalone/{name}.j2", context) for name in scripts},
        "model.json": "{\n" + ",\n".join(lines) + "\n}\n",
    }


def generate(model: Model, method: Any, folder: Path, **options: Any) -> list[Path]:
    files, folder = generated_files(model, method, **options), Path(folder)
    if not (folder / f"{MODULE}.pyx").exists():
        for name in files:
            if (folder / name).exists():
                cause = f"this would overwrite {name}, which symepi did not write"
                raise ModelError(cause, Place(file=str(folder)), "Choose an empty folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = f"the folder cannot be made: {error.strerror}"
        raise ModelError(cause, Place(file=str(folder))) from None
    for name, text in files.items():
        write_text(folder / name, text)
    return [folder / name for name in files]
