"""The HTTP addresses at which public buckets answer."""

from __future__ import annotations

import os
import urllib.error
import urllib.request
from urllib.parse import urlsplit

# Amazon's address for any bucket, and for those of one region.
S3 = "https://s3.amazonaws.com"
S3_REGION = "https://s3.{region}.amazonaws.com"
# The longest wait to learn a bucket's region. Without it, the general address is tried.
REGION_SECONDS = 10


def http_address(address: str, region: str | None = None) -> str:
    """Turn the address of a public bucket into the HTTPS address at which it also answers.

    The usual variables, STORAGE_EMULATOR_HOST and AWS_ENDPOINT_URL, name another server. The bucket is put in
    the path, because a name with dots in it matches no certificate as part of the host.

    Args:
        address: A gs:// or s3:// address. Any other is returned as it is.
        region: The region of an S3 bucket. Newer regions answer only at their own address.
    """
    parts = urlsplit(address)
    if parts.scheme == "gs":
        host = os.environ.get("STORAGE_EMULATOR_HOST", "https://storage.googleapis.com")
        if "://" not in host:
            host = f"http://{host}"
    elif parts.scheme == "s3":
        host = os.environ.get("AWS_ENDPOINT_URL") or (S3_REGION.format(region=region) if region else S3)
    else:
        return address
    return f"{host.rstrip('/')}/{parts.netloc}{parts.path}"


def bucket_region(address: str) -> str | None:
    """Ask Amazon for the region of an s3:// address. It names that even in a redirection or a refusal."""
    parts = urlsplit(address)
    if parts.scheme != "s3" or os.environ.get("AWS_ENDPOINT_URL"):
        return None
    request = urllib.request.Request(f"{S3}/{parts.netloc}", method="HEAD")
    try:
        with urllib.request.urlopen(request, timeout=REGION_SECONDS) as reply:
            headers = reply.headers
    except urllib.error.HTTPError as error:
        headers = error.headers
    except OSError:
        return None
    region = headers.get("x-amz-bucket-region", "")
    return region if region.replace("-", "").isalnum() else None
