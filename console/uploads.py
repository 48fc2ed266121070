"""Files sent as the body of a request."""

import binascii
import re
from collections.abc import Callable
from email.parser import BytesHeaderParser
from typing import Annotated

from fastapi import Depends, Request

from schemas.errors import InputError
from schemas.limited import read_at_most

MAX_UPLOAD_BYTES = 64 * 2**20
MAX_FORM_PARTS, MAX_PART_HEAD_BYTES = 100, 8192
_CODINGS: dict[str, Callable[[bytes], bytes]] = {"base64": binascii.a2b_base64, "quoted-printable": binascii.a2b_qp}
AS_BODY = {"requestBody": {"content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}}}


def files_in(form: bytes, content_type: str) -> list[bytes]:
    """The standard library's parser goes line by line, and takes gigabytes for a file of line breaks."""
    heads = BytesHeaderParser()
    boundary = heads.parsebytes(f"Content-Type: {content_type}".encode()).get_boundary("")
    parts = (b"\r\n" + form).split(b"\n--" + boundary.encode(errors="replace"), MAX_FORM_PARTS + 1)
    if not boundary or not parts[-1].startswith(b"--"):
        raise InputError(f"the form is cut short or has over {MAX_FORM_PARTS} parts; send the file itself as the body")
    files = []
    for part in parts[1:-1]:
        gap = re.search(rb"\n(\r?)\n", part[:MAX_PART_HEAD_BYTES])
        if gap and (head := heads.parsebytes(part[: gap.start()].strip())).get_filename():
            coding = str(head.get("content-transfer-encoding")).strip().lower()
            try:
                files.append(_CODINGS.get(coding, bytes)(part[gap.end() :].removesuffix(gap[1])))
            except binascii.Error:
                raise InputError(f"the form's file is not {coding}; send the file itself as the body") from None
    return files


async def _file(request: Request) -> bytes:
    """The body itself, or the one file of a form such as `curl -F` and browsers send."""
    body = await read_at_most(request.stream(), MAX_UPLOAD_BYTES)
    content_type = request.headers.get("content-type", "")
    if not content_type.startswith("multipart/form-data"):
        return body
    if len(files := files_in(body, content_type)) != 1:
        raise InputError(f"the form has {len(files)} files; send one, or send the file itself as the body")
    return files[0]


Uploaded = Annotated[bytes, Depends(_file)]
