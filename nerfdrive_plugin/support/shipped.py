"""The presets and scenarios that come with nerfdrive."""

from pathlib import Path

from nerfdrive_plugin.support.messages import NerfdriveError, suggest

FOLDERS = {"preset": Path("configs"), "scenario": Path("configs/scenarios")}


def shipped(kind: str) -> dict[str, Path]:
    """They lie in the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).parent.parent
    home = package if (package / "configs").is_dir() else package.parent
    return {path.stem: path for path in sorted((home / FOLDERS[kind]).glob("*.yaml"))}


def find_shipped(name: str, kind: str) -> Path:
    """The user's own file, or else the one of that name that is shipped."""
    known = shipped(kind)
    path = Path(name)
    if path.is_file():
        return path
    if path.parent in (Path(), FOLDERS[kind]) and path.stem in known:
        return known[path.stem]
    remedy = f"{suggest(path.stem, known)}Name a YAML file, or one of: {', '.join(known)}."
    raise NerfdriveError(name, f"there is no such {kind}", remedy)
