"""Each fault of a real road, put into the generated drive, with the option that answers it on and off."""

from benchmarks.harness import Changes, Settings, markdown, trained
from benchmarks.truth import pose_errors
from nerfdrive_plugin.demo.world import DemoDrive
from nerfdrive_plugin.studio.eval import evaluation

FAULTS = {
    "none": (DemoDrive(), None),
    "poses": (DemoDrive(pose_noise=(0.1, 0.3), mounting_error=0.5), "refine_poses"),
    "exposure": (DemoDrive(exposure=0.3), "appearance"),
    "shutter": (DemoDrive(speed=20.0, readout_ms=30.0), "rolling_shutter"),
    "traffic": (DemoDrive(traffic=True), "traffic"),
}


def measure(settings: Settings) -> str:
    labels = []
    calls = []
    for name, (demo, option) in settings.chosen(FAULTS).items():
        for on in (True, False) if option else (True,):
            changes = {"data.data": settings.generated(demo), "max_num_iterations": settings.steps}
            changes |= {"model.readout_ms": demo.readout_ms}
            labels.append([name, f"`{option}` {'on' if on else 'off'}" if option else ""])
            calls.append((demo, changes | ({f"model.{option}": on} if option else {})))
    rows = [label + row for label, row in zip(labels, settings.apart(_run, calls))]
    return markdown(["Fault", "Option", "Training PSNR", "Held-out PSNR", "Recovered"], rows)


def _run(demo: DemoDrive, changes: Changes) -> list[str]:
    model = trained("nerfdrive-splat", changes).pipeline.model
    found = ""
    if any(demo.pose_noise) and model.config.refine_poses:
        before = pose_errors(model, demo, False)
        after = pose_errors(model, demo, True)
        found = f"{100 * before[0]:.1f} to {100 * after[0]:.1f} cm, {before[1]:.2f} to {after[1]:.2f} degrees"
    paint = evaluation.reproduced_by(model)
    dataset = model.dataset
    return [*(f"{evaluation.mean_scores(paint, part)[0]:.1f}" for part in (dataset.training, dataset.held_out)), found]
