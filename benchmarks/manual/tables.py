"""Each table of the manual, as Markdown."""

from collections.abc import Callable
from dataclasses import replace

from benchmarks import alpasim, driving, light, mlp, parked, recognition, simulator
from benchmarks.harness import markdown
from benchmarks.manual import networks
from benchmarks.manual.bench import DRIVES, FULL_SIZE, Bench, Training
from benchmarks.manual.trees import EARLIER, LATEST, OURS
from nerfdrive_plugin.api import Simulator
from nerfdrive_plugin.studio.runs import open_run
from nerfdrive_plugin.support.parallel import core_count

QUICK_STEPS = 2000
QUICK_DRIVES = ("day-street", "kitti-04", "nuscenes")
DRAWING_TURNS = 3
"""The two trees take turns, so that the machine's moods reach both alike. The best of each counts."""
PAINTS = {
    "7": "white",
    "5": "white",
    "36": "grey",
    "31": "white",
    "37": "black",
    "2": "black",
    "82": "black",
    "46": "grey",
}
"""Of nuScenes' cars. They are model-labelled from the sheet that the table `light` writes."""
Columns = dict[str, dict[str, str]]


def quick(bench: Bench) -> str:
    columns = {}
    for training, found in bench.results(Training(drive, steps=QUICK_STEPS) for drive in QUICK_DRIVES).items():
        scores = {"PSNR / SSIM": _scores(found), "PSNR without the detail": f"{found['bare_psnr']:.2f}"}
        columns[training.drive] = scores | {"Depth: median error; over a tenth wrong": _depth(found)}
    return _side_by_side(columns)


def scenes(bench: Bench) -> str:
    trainings = [Training(drive, tree, exports=True) for drive in DRIVES for tree in (OURS, LATEST)]
    trainings += [Training(drive, time_share=0.5) for drive in DRIVES]
    trainings += [Training(drive, EARLIER) for drive in DRIVES if drive not in FULL_SIZE]
    results = bench.results(trainings)
    columns = {}
    for drive in DRIVES:
        ours, latest = (results[Training(drive, tree, exports=True)] for tree in (OURS, LATEST))
        earlier = results.get(Training(drive, EARLIER))
        columns[drive] = {
            "Minutes of training": f"{DRIVES[drive].minutes:g}",
            "Pictures scored": f"{ours['pictures']}",
            "PSNR / SSIM": _scores(ours),
            f"Those of `{LATEST}`": _scores(latest),
            f"Those of `{EARLIER}`": _scores(earlier) if earlier else "",
            "Ours after half the time": _scores(results[Training(drive, time_share=0.5)]),
            "Our PSNR without the detail": f"{ours['bare_psnr']:.2f}",
            "Depth: median error; over a tenth wrong": _depth(ours),
            f"That of `{LATEST}`": _depth(latest),
            "Steps": _beside(ours["steps"], latest["steps"], ",.0f"),
            "Peak GB, with the scoring": _beside(ours["gigabytes"], latest["gigabytes"], ".1f"),
            "The scene file's MB": _beside(ours["megabytes"], latest["megabytes"], ".0f"),
            "Seconds to export it": _beside(ours["export"], latest["export"], ".0f"),
        }
    return _side_by_side(columns)


def speed(bench: Bench) -> str:
    labels = {
        "colours": "All cameras, colours only",
        "all": "With depth and ids",
        "actors": "Colours, with three inserted cars ahead",
        "sweep": "A LiDAR sweep",
    }
    columns = {}
    for drive in ("day-street", *FULL_SIZE):
        _train(bench, drive, OURS, LATEST)
        turns: dict[str, list[dict[str, float]]] = {OURS: [], LATEST: []}
        for tree in list(turns) * DRAWING_TURNS:
            turns[tree].append(bench.tree(tree).script("draw", scene=bench.scene(drive, tree)))
        best = {key: [min(turn[key] for turn in own) for own in turns.values()] for key in labels}
        columns[drive] = {labels[key]: f"{_beside(a, b, '.0f')}: {a / b:.2f}" for key, (a, b) in best.items()}
    return _side_by_side(columns)


def what_networks_see(bench: Bench) -> str:
    columns = {}
    for drive in FULL_SIZE:
        _train(bench, drive, OURS, LATEST)
        folders = {tree: bench.folder(Training(drive, tree)) for tree in (OURS, LATEST)}
        columns[drive] = {
            measure: f"{_beside(found[OURS], found[LATEST], '.2f')} of {found[networks.MOVED]:.2f}"
            for measure, found in networks.agreements(folders).items()
        }
    return _side_by_side(columns)


def lidar(bench: Bench) -> str:
    columns = {}
    for drive in DRIVES:
        _train(bench, drive, OURS)
        dataset = open_run(bench.folder(Training(drive)) / "run").dataset
        sim = Simulator.open(bench.scene(drive))
        columns[drive] = simulator.lidar_scores(sim, dataset.drive, dataset.held_out_frames)
    return _side_by_side(columns)


def drivers(bench: Bench) -> str:
    columns = {}
    for drive in ("day-street", *FULL_SIZE):
        _train(bench, drive, OURS)
        settings = replace(bench.settings(drive), rows=("nothing", "standing", "racing", "lidar"), jobs=core_count())
        columns[drive] = _rows_of(driving.measure(settings))
    return _side_by_side(columns)


def brightness(bench: Bench) -> str:
    _train(bench, "nuscenes", OURS)
    return light.measure(light.LightSettings(**vars(bench.settings("nuscenes")), paints=PAINTS))


def recognised(bench: Bench) -> str:
    _train(bench, "nuscenes", OURS)
    return recognition.measure(bench.settings("nuscenes"))


def parked_cars(bench: Bench) -> str:
    return _side_by_side({drive: _rows_of(parked.measure(bench.settings(drive))) for drive in FULL_SIZE})


def grpc(bench: Bench) -> str:
    _train(bench, "day-street", OURS)
    return alpasim.table_for(bench.scene("day-street"))


def vanilla(bench: Bench) -> str:
    return mlp.measure(bench.settings("day-street"))


TABLES: dict[str, Callable[[Bench], str]] = {
    "scenes": scenes,
    "quick": quick,
    "speed": speed,
    "networks": what_networks_see,
    "lidar": lidar,
    "driving": drivers,
    "light": brightness,
    "recognition": recognised,
    "parked": parked_cars,
    "grpc": grpc,
    "mlp": vanilla,
}


def _train(bench: Bench, drive: str, *trees: str) -> None:
    bench.results(Training(drive, tree, exports=True) for tree in trees)


def _scores(found: dict[str, float]) -> str:
    return "{psnr:.2f} / {ssim:.3f}".format(**found)


def _depth(found: dict[str, float]) -> str:
    return "{median_m:.3f} m; {share_over_a_tenth:.1%}".format(**found)


def _beside(ours: float, theirs: float, form: str) -> str:
    return f"{ours:{form}} ({theirs:{form}})"


def _rows_of(table: str) -> dict[str, str]:
    """Of a table of two columns."""
    _, _, *lines = table.splitlines()
    return dict(line[2:-2].split(" | ") for line in lines)


def _side_by_side(columns: Columns) -> str:
    drives = [drive for drive in DRIVES if drive in columns]
    labels = dict.fromkeys(label for rows in columns.values() for label in rows)
    rows = [[label, *(columns[drive].get(label, "") for drive in drives)] for label in labels]
    return markdown(["", *(DRIVES[drive].title for drive in drives)], rows)
