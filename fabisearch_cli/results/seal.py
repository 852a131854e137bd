"""A picture has no record beside it, so it carries its own checksum, in a comment."""

import hashlib
import zlib

# By kind of file, what the comment stands in front of.
_ENDS = {"png": b"\0\0\0\0IEND", "pdf": b"startxref", "svg": b"</svg>", "html": b"</html>"}


def sealed(content: bytes, kind: str) -> bytes:
    """Add a comment with its checksum to a PNG, PDF, SVG or HTML file's content."""
    end = content.rindex(_ENDS[kind])
    return content[:end] + _comment(content, kind) + content[end:]


def is_sealed(content: bytes, kind: str) -> bool:
    """Tell whether fabisearch wrote this content, and nobody has changed it since."""
    end = content.rfind(_ENDS[kind])
    start = end - len(_comment(b"", kind))
    return start > 0 and content[start:end] == _comment(content[:start] + content[end:], kind)


def _comment(content: bytes, kind: str) -> bytes:
    text = b"fabisearch sha256 " + hashlib.sha256(content).hexdigest().encode()
    if kind == "png":
        chunk = b"tEXtComment\0" + text
        return (len(chunk) - 4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4)
    return b"%% %s\n" % text if kind == "pdf" else b"<!-- %s -->\n" % text
