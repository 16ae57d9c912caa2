"""Builds the Debian folders from which `make test-deploy` makes its virtual machine.

Each step is kept under .cache/deploy, and is repeated only when its inputs change. Nothing is
started here: commands run in a chroot, and the system first boots in the virtual machine.
"""

import fcntl
import hashlib
import os
import platform
import shutil
import subprocess
from pathlib import Path

from support.data import ROOT

CACHE = ROOT / ".cache" / "deploy"
SUITE = "trixie"  # the first Debian with `docker compose`
BASE_PACKAGES = "python3-venv,ca-certificates"
SYSTEM_PACKAGES = (
    "systemd systemd-sysv udev dbus linux-image-cloud-amd64 initramfs-tools curl "
    "docker.io docker-cli docker-compose"
)
TOOLS = {
    "qemu-system-x86_64": "qemu-system-x86",
    "debootstrap": "debootstrap",
    "buildah": "buildah",
    "mkfs.ext4": "e2fsprogs",
    "unshare": "util-linux",
    "apt-get": "apt",
}
PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin"


def what_is_missing():
    """Return what this host needs in order to build and boot the guest, or an empty string."""
    needs = []
    if packages := [package for tool, package in TOOLS.items() if not shutil.which(tool)]:
        needs.append(f"these Debian packages: apt-get install {' '.join(packages)}")
    if os.geteuid() != 0:
        needs.append("root, for debootstrap and chroot: sudo make test-deploy")
    if platform.machine() != "x86_64":
        needs.append("an x86-64 host")
    return "; and ".join(needs)


def run(*command, **options):
    """Run a command on the host and return its output, which is shown if it fails."""
    done = subprocess.run(
        list(map(str, command)),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        **options,
    )
    assert done.returncode == 0, f"{command} failed:\n{done.stdout[-4000:]}"
    return done.stdout


def chroot(root, script, **variables):
    """Run a shell script in `root`. Its mounts are private, and end with it."""
    enter = 'mount -t proc proc "$0/proc" && mount --rbind /dev "$0/dev" && exec chroot "$0" "$@"'
    env = {"PATH": PATH, "HOME": "/root", "DEBIAN_FRONTEND": "noninteractive", **variables}
    return run("unshare", "--mount", "sh", "-c", enter, root, "sh", "-ec", script, env=env)


def write(root, name, content, mode=0o644):
    path = root / name.lstrip("/")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    path.chmod(mode)


def cached(name, inputs, build):
    """Return the folder `name`, after `build(folder)` if `inputs` differ from the last time."""
    folder, stamp = CACHE / name, CACHE / f"{name}.inputs"
    digest = hashlib.sha256(repr(inputs).encode()).hexdigest()
    CACHE.mkdir(parents=True, exist_ok=True)
    with (CACHE / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # the two machines are prepared at the same time
        if not (folder.exists() and stamp.exists() and stamp.read_text() == digest):
            print(f"building {folder}", flush=True)
            stamp.unlink(missing_ok=True)
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir(parents=True)
            build(folder)
            stamp.write_text(digest)
    return folder


def version_of(folder):
    """Identify one build of a cached folder, for the inputs of the steps that use it."""
    return (CACHE / f"{folder.name}.inputs").stat().st_mtime_ns


def contents(*names):
    """Return the names and bytes of these files and folders of the project."""
    paths = [path for name in names for path in (ROOT / name, *sorted((ROOT / name).rglob("*")))]
    files = [path for path in paths if path.is_file() and "__pycache__" not in path.parts]
    return [(str(path.relative_to(ROOT)), path.read_bytes()) for path in files]


def base():
    """Debian with Python: the base of both the guest and the image."""

    def build(folder):
        mirrors = run("apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian").split()
        assert mirrors, "apt knows no Debian mirror; add one, and run apt-get update"
        include = f"--include={BASE_PACKAGES}"
        run("debootstrap", "--variant=minbase", include, SUITE, folder, mirrors[0])
        chroot(folder, "apt-get clean; rm -rf /var/lib/apt/lists/*")

    return cached("base", (SUITE, BASE_PACKAGES), build)


def _host_network(root):
    """Give a chroot the host's certificates; return the host's settings for pip and proxies."""
    bundle = "/etc/ssl/certs/ca-certificates.crt"
    write(root, bundle, Path(os.environ.get("PIP_CERT", bundle)).read_bytes())
    variables = {k: v for k, v in os.environ.items() if k.lower() in ("http_proxy", "https_proxy")}
    for line in run("python3", "-m", "pip", "config", "list").splitlines():
        key, _, value = line.partition("=")
        if key.endswith(".index-url"):
            variables["PIP_INDEX_URL"] = value.strip("'")
    return {**variables, "PIP_CERT": bundle}


def system():
    """The base with a kernel, systemd and Docker, none of which may start in the chroot."""
    source = base()

    def build(folder):
        run("cp", "-a", f"{source}/.", folder)
        write(folder, "/usr/sbin/policy-rc.d", "#!/bin/sh\nexit 101\n", 0o755)
        write(folder, "/etc/dpkg/dpkg.cfg.d/fast", "force-unsafe-io\n")
        install = f"apt-get install --yes --no-install-recommends {SYSTEM_PACKAGES}"
        chroot(folder, f"apt-get update; {install}; apt-get clean", **_host_network(folder))

    return cached("system", (version_of(source), SYSTEM_PACKAGES), build)


def wheels():
    """The pinned requirements and the build backend, for the guest's Python."""
    source = base()

    def build(folder):
        run("cp", "-a", source, root := folder / "root")
        write(root, "/run.txt", (ROOT / "requirements" / "run.txt").read_bytes())
        download = "/venv/bin/pip download --no-cache-dir --dest /wheels"
        script = f"python3 -m venv /venv; {download} --no-deps -r /run.txt; {download} hatchling"
        chroot(root, script, **_host_network(root))
        run("cp", "-al", f"{root}/wheels/.", folder)
        shutil.rmtree(root)

    return cached("wheels", (version_of(source), contents("requirements/run.txt")), build)
