"""`symepi convert`: between TOML and SBML."""

from __future__ import annotations

from symepi.cli.options import ModelArgument, OutputOption, SetOption, load_model
from symepi.cli.output import emit_text, is_stdout
from symepi.errors import ModelError


def command(model: ModelArgument, output: OutputOption = None, settings: SetOption = None) -> None:
    """Write a model as TOML (.toml, or to stdout) or as SBML (.xml, .sbml)."""
    from symepi.formats.save import save
    from symepi.formats.toml_writing import toml_document

    loaded = load_model(model, settings)
    if not is_stdout(output):
        save(loaded, str(output))
        return
    document = toml_document(loaded)
    if document.tables:
        cause = "the model's large tables need files of their own"
        raise ModelError(cause, remedy="Name the model file with -o.")
    emit_text(document.text, None)
