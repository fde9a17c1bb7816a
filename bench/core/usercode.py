"""Classes in the user's own files, named as `FILE.py:Class`, with no install."""

import ast
import hashlib
import importlib
import importlib.util
import os
import re
import sys
import sysconfig
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from filterbench.plants.errors import InputError, unknown_name

_INSTALLED = tuple(sysconfig.get_path(name) for name in ("purelib", "platlib"))
_LIBRARIES = (*_INSTALLED, sysconfig.get_path("stdlib"))
_PARSING = threading.Lock()  # Python 3.11 can fail if two threads parse at once


def is_file_target(target: object) -> bool:
    return isinstance(target, str) and (".py:" in target or target.endswith(".py"))


def is_library(path: Path) -> bool:
    """An environment may also draw on packages that are installed outside it."""
    is_installed = "site-packages" in path.parts or "dist-packages" in path.parts
    return is_installed or str(path).startswith(_LIBRARIES)


def locate(node: Any, roots: Sequence[Path]) -> Any:
    """Rewrite each `_target_` that lies in a file under `roots`, from the current folder."""

    def found(target: str) -> str:
        if is_file_target(target):
            file, name = _split(target)
            options = [Path(file).expanduser()]
        else:
            module, _, name = target.rpartition(".")
            options = _files_of(module)
        for path in (root / option for root in roots for option in options):
            if path.is_file():
                return f"{_relative(path)}:{name}"
        if is_file_target(target):
            raise InputError(f"There is no file {options[0]}, for {target}.")
        return target

    return _map_targets(node, found)


def sources(config: Any) -> list[Path]:
    """Return the user's files that `config` names, and those of theirs that these import."""
    targets: list[str] = []
    _map_targets(config, targets.append)
    return with_imports(Path(_split(t)[0]) for t in targets if is_file_target(t))


def with_imports(files: Iterable[Path], folders: Sequence[Path] = ()) -> list[Path]:
    """Add what `files` import from beside them, the current folder or `folders`, but libraries."""
    found = list(dict.fromkeys(file.resolve() for file in files))
    for file in found:  # grows as it goes
        package = _root(file) / file.relative_to(_root(file)).parts[0]
        for path in _imported_by(file, folders):
            is_own = path.is_relative_to(package) or not is_library(path)
            if is_own and path not in found:
                found.append(path)
    return found


def syntax(file: Path) -> str:
    """Return a file's code in a form that its comments and its layout do not change."""
    tree = _parsed(file)
    return ast.dump(tree) if tree else repr(file.read_bytes())


@contextmanager
def imported(config: Any) -> Iterator[Any]:
    """Yield `config` with importable targets. Files are read afresh, and forgotten afterwards."""
    own = sources(config)
    classes: dict[str, Path] = {}

    def load(target: str) -> str:
        if not is_file_target(target):
            return target
        file, name = _split(target)
        if not hasattr(module := import_file(Path(file).resolve()), name):
            defined = [k for k, v in vars(module).items() if isinstance(v, type)]
            mine = [k for k in defined if getattr(module, k).__module__ == module.__name__]
            raise unknown_name(f"class in {file}:", name, mine)
        classes[name] = Path(file)
        return f"{module.__name__}.{name}"

    with _searching([_root(file) for file in own]):
        try:
            yield _map_targets(config, load)
        except Exception as error:
            _point_at(error, classes)
            raise
        finally:
            _forget(own)


def as_file_targets(read: Callable[[], Any]) -> Any:
    """Return the config that `read` imports and gives, in a form that any process can import."""

    def by_file(target: str) -> str:
        module, _, name = target.rpartition(".")
        file = getattr(sys.modules[module], "__file__", None)
        is_own = file and not module.startswith("filterbench.") and not file.startswith(_INSTALLED)
        return f"{_relative(Path(str(file)))}:{name}" if is_own else target

    with _searching([]):
        config = _map_targets(read(), by_file)
    _forget(sources(config))
    return config


def import_file(file: Path, name: str | None = None) -> ModuleType:
    """Return the module that `file` defines, under `name` or its own unless another has that."""
    if loaded := _modules_of([file]):
        return sys.modules[loaded[0]]
    parts = file.relative_to(_root(file)).with_suffix("").parts
    name = name or ".".join(parts).removesuffix(".__init__")
    with _searching([_root(file), *file.parents[name.count(".") :][:1]]):
        try:
            spec = importlib.util.find_spec(name)
        except (ModuleNotFoundError, ValueError):
            spec = None
        if spec and spec.origin and Path(spec.origin).resolve() == file:
            return importlib.import_module(name)
        name = f"own_{hashlib.sha256(bytes(file)).hexdigest()[:12]}"
        if not (spec := importlib.util.spec_from_file_location(name, file)) or not spec.loader:
            raise ImportError(f"{file} is not a Python file")
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except BaseException:
            del sys.modules[name]
            raise
        return module


@contextmanager
def _searching(folders: Sequence[Path]) -> Iterator[None]:
    importlib.invalidate_caches()
    before = sys.path, sys.dont_write_bytecode
    # Last on the path, so that a file such as random.py cannot break a library.
    sys.path = [*sys.path, *map(str, dict.fromkeys([*folders, Path.cwd()]))]
    sys.dont_write_bytecode = True  # cached bytecode would hide an edit made within the second
    try:
        yield
    finally:
        sys.path, sys.dont_write_bytecode = before


def _relative(path: Path) -> str:
    try:
        return os.path.relpath(path)
    except ValueError:  # on another of Windows' drives
        return str(path.absolute())


def _split(target: str) -> tuple[str, str]:
    if target.endswith(".py"):
        raise InputError(f"Name a class in the file, as in {target}:MyClass.")
    file, _, name = target.rpartition(":")
    return file, name


def _map_targets(node: Any, change: Callable[[str], Any]) -> Any:
    if isinstance(node, list):
        return [_map_targets(item, change) for item in node]
    if not isinstance(node, dict):
        return node
    return {
        key: change(str(value)) if key == "_target_" else _map_targets(value, change)
        for key, value in node.items()
    }


def _files_of(module: str) -> list[Path]:
    parts = [part for part in module.split(".") if part]
    if not parts or parts[0] == "filterbench":
        return []
    return [Path(*parts).with_suffix(".py"), Path(*parts, "__init__.py")]


def _root(file: Path) -> Path:
    """The folder from which `file` is imported: its own, unless that is a package."""
    return next(folder for folder in file.parents if not (folder / "__init__.py").exists())


def _parsed(file: Path) -> ast.Module | None:
    try:
        with _PARSING:
            return ast.parse(file.read_bytes())
    except (SyntaxError, ValueError):
        return None


def _imported_by(file: Path, folders: Sequence[Path]) -> Iterator[Path]:
    yield from filter(Path.exists, [file.with_name("__init__.py")])
    if not (tree := _parsed(file)):
        return  # importing it will say why
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            base, level = getattr(node, "module", None) or "", getattr(node, "level", 0)
            roots = (
                file.parents[level - 1 : level] if level else (_root(file), Path.cwd(), *folders)
            )
            for alias in node.names:
                parts = f"{base}.{alias.name}".split(".")
                modules = [".".join(parts[: end + 1]) for end in range(len(parts))]
                paths = (r / path for r in roots for name in modules for path in _files_of(name))
                yield from (path.resolve() for path in paths if path.is_file())


def _modules_of(files: Sequence[Path]) -> list[str]:
    endings = tuple(file.name for file in files)
    modules = list(sys.modules.items()) if files else []
    places = {name: str(getattr(m, "__dict__", {}).get("__file__")) for name, m in modules}
    return [n for n, at in places.items() if at.endswith(endings) and Path(at).resolve() in files]


def _forget(files: Sequence[Path]) -> None:
    for name in set(_modules_of(files)) - {"__main__"}:
        del sys.modules[name]


def _point_at(error: Exception, classes: dict[str, Path]) -> None:
    """Note where each of the user's classes that the message speaks of is defined."""
    words = re.findall(r"[a-z0-9]+", str(error).lower().replace("_", ""))
    for name, file in classes.items():
        if name.lower().replace("_", "") in words:
            lines = enumerate(file.read_text(errors="replace").splitlines(), 1)
            line = next((n for n, text in lines if re.match(rf"class {name}\b", text)), 1)
            error.add_note(f"{name} is in {file}, line {line}.")
