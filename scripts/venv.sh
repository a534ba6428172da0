# Sourced by the other scripts. Makes .venv, installs the project into it once, and activates it.
# Usage: use_venv [EXTRA]
use_venv() {
    root=$(cd "$(dirname "$0")/.." && pwd)
    venv="$root/.venv"
    stamp="$venv/installed-${1:-core}"
    if [ ! -x "$venv/bin/python" ]; then
        "${PYTHON:-python3}" -c 'import sys; sys.exit(sys.version_info < (3, 11))' || {
            echo "ORCHID needs Python 3.11 or later; set PYTHON to such an interpreter" >&2
            exit 2
        }
        "${PYTHON:-python3}" -m venv "$venv" >&2 || { rm -rf "$venv"; exit 2; }
    fi
    if ! cmp -s "$root/pyproject.toml" "$stamp"; then
        echo "Installing into $venv" >&2
        "$venv/bin/python" -m pip install --quiet --disable-pip-version-check \
            --editable "$root${1:+[$1]}" >&2
        cp "$root/pyproject.toml" "$stamp"
    fi
    PATH="$venv/bin:$PATH"
    export PATH
}
