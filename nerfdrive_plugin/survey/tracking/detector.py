"""An object detector for pictures, from Hugging Face or from a folder."""

from dataclasses import dataclass

import numpy as np

from nerfdrive_plugin.support.messages import NerfdriveError

KINDS = {
    **{"car": "CAR", "truck": "TRUCK", "bus": "TRUCK"},
    **{"person": "PEDESTRIAN", "bicycle": "RIDER", "motorcycle": "RIDER"},
}
"""By COCO's names."""
MIN_SCORE = 0.8
"""A less certain detection is dropped."""
SHORT_SIDE_PX = 400
"""Of a picture as the detector gets it. It is half the usual size, which is four times as quick."""
LONG_SIDE_PX = 1000
"""A wide picture shrinks further, until its long side is no longer than this."""


@dataclass(frozen=True, eq=False)
class Detection:
    kind: str
    corners: np.ndarray
    """Left, top, right and bottom, in pixels."""


class Detector:
    def __init__(self, name: str) -> None:
        try:
            import transformers
        except ImportError:
            remedy = 'Install the extra, in the checkout: pip install ".[detector]"'
            raise NerfdriveError("--detector", "it needs transformers", remedy) from None
        transformers.logging.set_verbosity_error()
        transformers.logging.disable_progress_bar()
        try:
            self._prepare = transformers.AutoImageProcessor.from_pretrained(name, trust_remote_code=False)
            config = transformers.AutoConfig.from_pretrained(name, trust_remote_code=False)
            config.use_pretrained_backbone = False  # The detector's weights include it, and timm would download it.
            self._model = transformers.AutoModelForObjectDetection.from_pretrained(
                name, config=config, trust_remote_code=False, use_safetensors=True
            ).eval()
        except (OSError, ValueError, ImportError) as error:
            remedy = "Give the name on Hugging Face, or the folder, of an object detector with safetensors weights."
            raise NerfdriveError(name, f"it cannot be loaded ({str(error).splitlines()[0][:120]})", remedy) from None
        self._kinds = {i: KINDS[label] for i, label in self._model.config.id2label.items() if label in KINDS}
        if not self._kinds:
            raise NerfdriveError(name, f"it knows none of {', '.join(KINDS)}", "Use one that was trained on COCO.")

    def __call__(self, image: np.ndarray) -> list[Detection]:
        import torch

        follows_aspect = "shortest_edge" in self._prepare.size
        size = {"size": {"shortest_edge": SHORT_SIDE_PX, "longest_edge": LONG_SIDE_PX}} if follows_aspect else {}
        with torch.no_grad():
            outputs = self._model(**self._prepare(images=image, return_tensors="pt", **size))
        (found,) = self._prepare.post_process_object_detection(outputs, MIN_SCORE, [image.shape[:2]])
        labelled = zip(found["labels"].tolist(), found["boxes"].double().numpy())
        return [Detection(self._kinds[label], corners) for label, corners in labelled if label in self._kinds]
