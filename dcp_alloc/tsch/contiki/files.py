"""Where an export goes. In a folder, only files that are still as they were exported are replaced."""

import zlib
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from dcp_alloc.formats.tables.files import PathLike, fault, make_folder, read_bytes, replacing

REPLACED = ("schedule.h", "project-conf.h", "node.c")
STAMP = "/* Made by dcp-alloc. An export replaces this file unless it was edited. Checksum: {:08x} */\n"


def is_header(path: PathLike) -> bool:
    return str(path).lower().endswith(".h")


def check_target(path: PathLike) -> None:
    """Refuse what `write_folder` would, before any long work is done for it."""
    if is_header(path):
        return
    folder = Path(path)
    if not folder.is_dir() and (folder.suffix or folder.exists()):
        raise fault(path, None, "the export is a folder, or a C header, whose name must end in .h")
    for file in (folder / name for name in REPLACED):
        if file.exists():
            text = read_bytes(file).decode(errors="replace").replace("\r\n", "\n")
            if text != _stamped(text.partition("\n")[2]):
                raise fault(
                    file,
                    None,
                    "this file is not as it was exported, so it stays; move it, or name another folder",
                )


def write_folder(folder: PathLike, texts: Mapping[str, str]) -> None:
    """All files or none. One that is for the user to edit is written only if it is missing."""
    check_target(folder)
    make_folder(folder)
    with ExitStack() as all_or_none:
        for name, text in texts.items():
            if name in REPLACED or not Path(folder, name).exists():
                content = _stamped(text) if name in REPLACED else text
                all_or_none.enter_context(replacing(Path(folder, name))).write_bytes(content.encode())


def _stamped(text: str) -> str:
    return STAMP.format(zlib.crc32(text.encode())) + text
