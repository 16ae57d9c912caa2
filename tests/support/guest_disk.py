"""Puts this checkout on the virtual machine's disk, and builds its container image."""

import shutil
from importlib.resources import files

from support import debian, manual
from support.data import ROOT
from support.debian import cached, chroot, contents, run, version_of, write

CHECKOUT = "/root/gwnu"
KERNELS = "/var/cache/gwnu"
CREDENTIALS = {"gcn-client-id": "the-client-id", "gcn-client-secret": "the-client-secret"}
FEW_TRIALS = b"\n[search]\ntrials = 1500\n"  # emulated arithmetic is very slow
IMAGE = "docker.io/library/deploy-gwnu:latest"  # what Compose calls it; nothing is pulled

_PACKAGE = ("src", "requirements/run.txt", "pyproject.toml", "README.md", "LICENSE")
_OFFLINE_PIP = "[global]\nno-index = true\nfind-links = /wheels\n"
# Kernels take minutes to compile under emulation, so they are compiled here. numba uses them only
# for the same processor name, and if their source files have the same time of change.
_GENERIC_CPU = "NUMBA_CPU_NAME=generic"
_FILE_TIME = 1_700_000_000
_COMPILE = f"""
touch -d @{_FILE_TIME} /opt/gwnu/lib/*/site-packages/gwnu/search/likelihood/kernels/*.py
{_GENERIC_CPU} GWNU_CACHE_DIR={KERNELS} /opt/gwnu/bin/python -c '
from gwnu.io.search_loader import load_search, warm_up
from gwnu.settings.search import SearchSettings
warm_up(load_search(SearchSettings()))'
"""
_LOOPBACK_LOGIN = """
bootstrap_servers = "127.0.0.1:9092"
token_url = "http://127.0.0.1:8080/token"
options = {"security.protocol" = "sasl_plaintext"}
topics = [
    "tracks",
"""


def loopback_settings():
    """Return config/public.toml with a broker on loopback, a topic of tracks and no GraceDB."""
    text = (ROOT / "config" / "public.toml").read_text()
    for old, new in (
        ("\ntopics = [\n", _LOOPBACK_LOGIN),
        ("\n[gracedb]\n", "\n[engine]\nkeep_days = 36500\n"),
    ):
        assert text.count(old) == 1, f"config/public.toml should have {old!r} once"
        text = text.replace(old, new)
    return text


def disk():
    """Return a folder with the guest's `disk`, `vmlinuz` and `initrd.img`."""
    system, wheels = debian.system(), debian.wheels()

    def copy(folder):
        run("cp", "-a", f"{system}/.", folder)
        run("cp", "-al", wheels, folder / "wheels")
        write(folder, "/etc/pip.conf", _OFFLINE_PIP)

    # It is installed into again and again, so that the dependencies and the kernels are kept.
    root = cached("root", (version_of(system), version_of(wheels)), copy)
    checkout = contents(*_PACKAGE, "config", "deploy", "Dockerfile")
    install = list(filter(manual.installs_python_packages, manual.blocks("Under systemd")[0]))

    def build(folder):
        shutil.rmtree(root / CHECKOUT.lstrip("/"), ignore_errors=True)
        for name, content in checkout:
            write(root, f"{CHECKOUT}/{name}", content)
        write(root, f"{CHECKOUT}/config/public.toml", loopback_settings())
        for name, secret in CREDENTIALS.items():
            write(root, f"{CHECKOUT}/{name}", secret, 0o600)
        chroot(root, "\n".join([f"cd {CHECKOUT}", *install, _COMPILE]))
        _add_test_services(root)
        run("mkfs.ext4", "-q", "-d", root, folder / "disk", "8G")
        for name in ("vmlinuz", "initrd.img"):
            shutil.copy(max(root.glob(f"boot/{name}-*")), folder / name)

    own_files = contents("tests/deploy/guest", "tests/support/guest_disk.py")
    return cached("disk", (version_of(root), checkout, install, own_files), build)


def _add_test_services(root):
    for path in (ROOT / "tests" / "deploy" / "guest").glob("*.*"):
        folder = "/etc/systemd/system" if path.suffix == ".service" else "/opt/test"
        write(root, f"{folder}/{path.name}", path.read_bytes())
    write(root, "/opt/test/noida-db", (files("noida_db") / "noida-db").read_bytes(), 0o755)
    manager = f"[Manager]\nDefaultEnvironment={_GENERIC_CPU}\n"
    write(root, "/etc/systemd/system.conf.d/kernels.conf", manager)
    write(root, "/etc/hosts", "127.0.0.1 localhost guest\n")
    write(root, "/etc/hostname", "guest\n")
    write(root, "/etc/resolv.conf", "")
    # These only make links. Docker is slow to start, so only the tests that need it start it.
    chroot(
        root,
        "systemctl enable test-agent; systemctl disable docker docker.socket containerd\n"
        "systemctl mask serial-getty@ttyS0 getty.target timers.target",
    )


def image():
    """Build the Dockerfile on the Debian base, and return an archive for `docker load`."""
    base, wheels = debian.base(), debian.wheels()

    def build(folder):
        (scratch := folder / "scratch").mkdir()
        storage = ("--root", scratch / "root", "--runroot", scratch / "run")
        buildah = ("buildah", "--storage-driver", "vfs", *storage)
        run(*buildah, "from", "--name", "base", "scratch")
        run(*buildah, "add", "base", base, "/")
        run(*buildah, "config", "--env", f"PATH={debian.PATH}", "--env", _GENERIC_CPU, "base")
        run(*buildah, "commit", "--rm", "--format", "docker", "base", "localhost/base")
        write(scratch, "pip.conf", _OFFLINE_PIP)
        run(
            *(*buildah, "bud", "--isolation", "chroot", "--pull-never"),
            *("--format", "docker"),  # the OCI format has no health check
            *("--timestamp", _FILE_TIME, "--build-arg", "BASE=localhost/base"),
            *("--volume", f"{wheels}:/wheels:ro", "--volume", f"{scratch}/pip.conf:/etc/pip.conf"),
            *("--tag", f"docker-archive:{folder}/image.tar:{IMAGE}", ROOT),
        )
        shutil.rmtree(scratch)

    sources = contents(*_PACKAGE, "Dockerfile", ".dockerignore", "tests/support/guest_disk.py")
    return cached("image", (version_of(base), version_of(wheels), sources), build) / "image.tar"
