"""A model's file as an asset, or one error that says why not."""

from dataclasses import replace
from pathlib import Path

from nerfdrive_plugin.assets.asset import Asset, relit
from nerfdrive_plugin.assets.files.fitting import Fit
from nerfdrive_plugin.assets.files.meshes import read_figure
from nerfdrive_plugin.assets.files.splats import read_splats
from nerfdrive_plugin.assets.sampling import asset_from_figure
from nerfdrive_plugin.drive.folders import needed
from nerfdrive_plugin.drive.limits import check_file_size
from nerfdrive_plugin.support.messages import NerfdriveError


def read_model(path: Path, light: float, fit: Fit) -> Asset:
    check_file_size(path, needed(path).stat().st_size)
    notes: list[str] = []
    try:
        if path.suffix.lower() == ".ply":
            asset = relit(read_splats(path, fit, notes), light)
        else:
            figure, size = read_figure(path, fit, notes)
            asset = asset_from_figure("OBJECT", size, figure, light)
    except NerfdriveError:
        raise
    except Exception as error:  # A damaged file can fail anywhere in its parser.
        detail = f"it lacks {error}" if isinstance(error, KeyError) else " ".join(str(error).split())
        remedy = "Give a whole glTF 2.0 model, or a .ply of Gaussian splats."
        raise NerfdriveError(path, f"it cannot be read ({detail[:120]})", remedy) from None
    if not len(asset.rows):
        raise NerfdriveError(path, "it is so transparent that nothing would show", "Give it an opaque material.")
    return replace(asset, notes=tuple(f"{path.name}: {note}" for note in notes))
