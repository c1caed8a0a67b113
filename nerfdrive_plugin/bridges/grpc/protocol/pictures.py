"""Pictures as the bytes of a message."""

import io

import cv2
import numpy as np
from PIL import Image

from nerfdrive_plugin.bridges.grpc.protocol.schema import ImageFormat

JPEG_QUALITY = 95
"""What AlpaSim's runtime asks its renderer for, so its drivers are used to it."""
READ_FORMATS = ("JPEG", "PNG")


def encoded(rgb: np.ndarray, format: ImageFormat, quality: int = JPEG_QUALITY) -> bytes:
    if format == ImageFormat.RGB_UINT8_PLANAR:
        return rgb.transpose(2, 0, 1).tobytes()
    bgr = cv2.cvtColor(rgb, cv2.COLOR_RGB2BGR)
    if format == ImageFormat.PNG:
        return cv2.imencode(".png", bgr)[1].tobytes()
    return cv2.imencode(".jpg", bgr, [cv2.IMWRITE_JPEG_QUALITY, quality])[1].tobytes()


def decoded(content: bytes, max_pixels: int) -> np.ndarray:
    """(H, W, 3) uint8. Raises ValueError for what is no picture, and for too large a one before it is unpacked."""
    try:
        with Image.open(io.BytesIO(content), formats=READ_FORMATS) as image:
            if image.width * image.height > max_pixels:
                raise ValueError(
                    f"a picture of {image.width}x{image.height} is past the limit of {max_pixels:,} pixels"
                )
            return np.array(image if image.mode == "RGB" else image.convert("RGB"))
    except (OSError, SyntaxError, Image.DecompressionBombError):
        raise ValueError("the picture is no whole JPEG or PNG") from None
