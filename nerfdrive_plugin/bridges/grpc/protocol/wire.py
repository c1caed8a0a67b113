"""Message classes, built from the schema when they are first needed. Generated code would fit one protobuf alone."""

from functools import cache
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from nerfdrive_plugin.bridges.grpc.protocol.schema import MESSAGES

PACKAGE = "nerfdrive"
Message = Any
"""One that has arrived. Its fields are attributes."""
Fields = dict[str, Any]
"""One that is to be sent. Inner messages are dictionaries too."""


def encode(name: str, fields: Fields) -> bytes:
    return _class_of(name)(**fields).SerializeToString()


def decode(name: str, content: bytes) -> Message:
    """Raises ValueError for what is no such message."""
    try:
        return _class_of(name).FromString(content)
    except (DecodeError, UnicodeDecodeError):
        raise ValueError("the message is not one of AlpaSim's protocol") from None


@cache
def _class_of(name: str) -> Any:
    descriptor = _POOL.FindMessageTypeByName(f"{PACKAGE}.{name}")
    if hasattr(message_factory, "GetMessageClass"):
        return message_factory.GetMessageClass(descriptor)
    return _old_factory().GetPrototype(descriptor)


@cache
def _old_factory() -> Any:
    """For protobuf before 4.22, as nerfstudio's is."""
    return message_factory.MessageFactory(_POOL)


def _pool_of_the_schema() -> Any:
    """One of our own, so that a policy can import AlpaSim's generated modules too."""
    kinds = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name=f"{PACKAGE}.proto", package=PACKAGE, syntax="proto3")
    for name, fields in MESSAGES.items():
        message = file.message_type.add(name=name)
        for field_name, field in fields.items():
            label = kinds.LABEL_REPEATED if field.repeated else kinds.LABEL_OPTIONAL
            added = message.field.add(name=field_name, number=field.number, label=label)
            if field.type in MESSAGES:
                added.type = kinds.TYPE_MESSAGE
                added.type_name = f".{PACKAGE}.{field.type}"
            else:
                added.type = getattr(kinds, f"TYPE_{field.type.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.AddSerializedFile(file.SerializeToString())
    return pool


_POOL = _pool_of_the_schema()
