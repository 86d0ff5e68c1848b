import hashlib
import subprocess
import tempfile
from pathlib import Path

from snakemake.sourcecache import HostingProviderFile, LocalGitFile


def project_root(folder):
    """Give the project's root on disk. A module from git is fetched whole, since its rules run its library."""
    if isinstance(folder, LocalGitFile):
        address = str(Path(folder.repo_path).resolve())
    elif isinstance(folder, HostingProviderFile):
        address = f"https://{folder.host}/{folder.repo}"
    else:
        return Path(str(folder)).resolve().parent
    copy = Path(".snakemake/atmosindy", hashlib.sha256(f"{address} {folder.ref}".encode()).hexdigest()[:16])
    if not copy.exists():
        copy.parent.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(dir=copy.parent))
        for step in (["init"], ["fetch", "--depth=1", "--", address, folder.ref], ["checkout", "FETCH_HEAD"]):
            subprocess.run(["git", "-C", scratch, step[0], "--quiet", *step[1:]], check=True)
        scratch.rename(copy)
    return copy.resolve()
