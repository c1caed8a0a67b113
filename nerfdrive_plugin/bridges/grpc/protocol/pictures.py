"""Pictures as the bytes of a message."""

import io

import numpy as np
from PIL import Image

from nerfdrive_plugin.bridges.grpc.protocol.schema import ImageFormat

JPEG_QUALITY = 95
"""What AlpaSim's runtime asks its renderer for, so its drivers are used to it."""
PNG_LEVEL = 1
"""Higher ones take several times as long, and save a tenth of the bytes."""
READ_FORMATS = ("JPEG", "PNG", "PPM")


def encoded(rgb: np.ndarray, format: ImageFormat, quality: int = JPEG_QUALITY) -> bytes:
    if format == ImageFormat.RGB_UINT8_PLANAR:
        return rgb.transpose(2, 0, 1).tobytes()
    file = io.BytesIO()
    Image.fromarray(rgb).save(file, format.name, quality=quality, compress_level=PNG_LEVEL)
    return file.getvalue()


def uncompressed(rgb: np.ndarray) -> bytes:
    """As a PPM file, which is a line of text and then the pixels."""
    height, width, _ = rgb.shape
    return b"".join([b"P6 %d %d 255\n" % (width, height), np.ascontiguousarray(rgb).data])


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
