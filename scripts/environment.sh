# Source this to put the checkout's .venv on PATH, setting it up first if need be.
# HPCDSGE_EXTRAS lists the extras of pyproject.toml that are wanted besides mpich.

hpcdsge_root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)

# An extra is ready if its stamp holds this checkout's place and today's pyproject.toml.
hpcdsge_is_ready() {
    local extra stamp wanted=$hpcdsge_root$'\n'$(<"$hpcdsge_root/pyproject.toml")
    [[ -x $hpcdsge_root/.venv/bin/python && ! -e $hpcdsge_root/.venv/unfinished ]] || return 1
    for extra in "$@"; do
        stamp=$hpcdsge_root/.venv/stamps/$extra
        [[ -f $stamp && $(<"$stamp") == "$wanted" ]] || return 1
    done
}

hpcdsge_install() {
    local python
    for python in ${PYTHON:+"$PYTHON"} python3 python3.{14,13,12,11} python; do
        if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            "$python" "$hpcdsge_root/scripts/install.py" "$@" >&2
            return
        fi
    done
    echo "hpcdsge needs Python 3.11 or later; put it on PATH, or name it in PYTHON" >&2
    return 2
}

# The list of extras is split into words on purpose.
hpcdsge_is_ready mpich ${HPCDSGE_EXTRAS:-} || hpcdsge_install mpich ${HPCDSGE_EXTRAS:-} || return
export VIRTUAL_ENV=$hpcdsge_root/.venv PATH=$hpcdsge_root/.venv/bin:$PATH
