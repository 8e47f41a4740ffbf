"""Putting files in the place of others: all of them, or none."""

import os
import secrets
import shutil
import stat
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path

#: What a file is to hold: these bytes, a copy of that file, or nothing, because it is to go.
Content = bytes | Path | None
Plan = dict[Path, Content]

_WRITABLE = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


def check_replaceable(path: Path) -> None:
    """Raise if there is something at ``path`` that must not be written over."""
    if not path.exists():
        if path.is_symlink() and not followed(path).parent.is_dir():
            raise FileNotFoundError(
                f"{str(path)!r} links into {str(followed(path).parent)!r}, and there is no such "
                "folder. Make it first."
            )
    elif path.is_dir():
        raise IsADirectoryError(f"{str(path)!r} is a folder. Choose another name.")
    elif not path.is_file():
        raise FileExistsError(f"{str(path)!r} is not an ordinary file. Choose another name.")
    elif not (os.access(path, os.W_OK) and path.stat().st_mode & _WRITABLE):
        raise PermissionError(f"{str(path)!r} is read-only. Allow writing, or choose another name.")


def followed(path: Path) -> Path:
    """Return the file that a name stands for, at the end of any symbolic links."""
    return Path(os.path.realpath(path))


def present(stem: Path, endings: Iterable[str]) -> list[Path]:
    """Return the files named as ``stem`` and an ending, which may be in capitals."""
    names = (stem.name + cased for ending in endings for cased in (ending, ending.upper()))
    return [path for path in map(stem.with_name, names) if os.path.lexists(path)]


def replace(path: Path, content: Content, side_files: Callable[[Path], Plan] | None = None) -> None:
    """Write a file, and write or remove the side files that ``side_files`` gives for its name.

    A link at ``path`` is followed. A side file that is a link is itself replaced, because what it
    leads to may serve other files too.
    """
    real, named = followed(path), followed(path.parent) / path.name

    def beside(main: Path) -> Plan:
        files = side_files(main) if side_files else {}
        return {file: new for file, new in files.items() if file not in (real, named)}

    home = real if real.suffix.lower() == named.suffix.lower() else named
    plan = beside(home)
    # Programs that open a link look for side files beside the link.
    if home != named and any(map(os.path.lexists, others := beside(named))):
        written = {file for file, new in plan.items() if new is not None}
        plan |= {file: new for file, new in others.items() if followed(file) not in written}
    _carry_out(plan | {real: content})


def _carry_out(plan: Mapping[Path, Content]) -> None:
    """Make the new files beside the old ones, and then rename them. The main file is the last."""
    for path in plan:
        check_replaceable(path)
    *sides, main = plan
    new = {path: _spare_name(path, "new") for path in plan if plan[path] is not None}
    # While side files change, the main file is away, so that nothing can open a mixture.
    old = {path: _spare_name(path, "old") for path in ([main, *sides] if sides else [])}
    moves: list[tuple[Path, Path]] = []
    try:
        for path, spare in new.items():
            _make(spare, plan[path], like=path)
        for source, target in [*old.items(), *((spare, path) for path, spare in new.items())]:
            if source in old and not os.path.lexists(source):
                continue
            moves.append((source, target))
            os.replace(source, target)
    except BaseException:
        # A lone file is renamed over the old one, and from then on is the only copy.
        for source, target in reversed(moves if sides else []):
            if not os.path.lexists(source):
                os.replace(target, source)
        _remove(new.values())
        raise
    _remove(old.values())


def _spare_name(path: Path, ending: str) -> Path:
    return path.with_name(f".gwrkit-{secrets.token_hex(8)}{path.suffix}.{ending}")


def _make(path: Path, content: Content, like: Path) -> None:
    """Write a file through to the disk, with the owner and permissions of ``like`` if it exists."""
    with path.open("xb") as file:
        if like.exists():
            was = like.stat()
            for owner in ((-1, was.st_gid), (was.st_uid, -1)) if hasattr(os, "chown") else ():
                with suppress(OSError):  # not every user may give a file away
                    os.chown(path, *owner)
            with suppress(PermissionError):  # not every disk has permissions
                shutil.copystat(like, path)  # the writing below renews the time
        if isinstance(content, Path):
            with content.open("rb") as source:
                shutil.copyfileobj(source, file)
        else:
            file.write(content or b"")
        file.flush()
        os.fsync(file.fileno())


def _remove(paths: Iterable[Path]) -> None:
    """Remove files, and finish that even if an interrupt comes between two of them."""
    try:
        for path in paths:
            with suppress(OSError):
                path.unlink()
    except KeyboardInterrupt:
        _remove(paths)
        raise
