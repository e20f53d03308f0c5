# Sourced by the other scripts: makes sure that .venv holds the project, and sets $python.
# Usage: use_environment [EXTRA]. Set-up output goes to standard error.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

find_python() {
    for candidate in "${PYTHON:-}" python3 python3.13 python3.12 python3.11 python; do
        if [ -n "$candidate" ] && "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "error: lmmtool needs Python 3.11 or later. Install it, or set PYTHON to its path." >&2
    return 1
}

use_environment() {
    local extra=${1:-} bin=bin stamp wanted
    case "${OSTYPE:-}" in msys* | cygwin*) bin=Scripts ;; esac
    python="$root/.venv/$bin/python"
    stamp="$root/.venv/installed-${extra:-run}"
    wanted="$root $(cat "$root/pyproject.toml" "$root/constraints.txt" | cksum)"
    is_ready() { [ -x "$python" ] && [ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ]; }
    is_ready && return

    # Jobs that start together take turns; a lock whose owner has died is taken over.
    mkdir -p "$root/.venv"
    local lock="$root/.venv/installing" owner
    until (set -o noclobber && echo $$ >"$lock") 2>/dev/null; do
        [ -w "$root/.venv" ] || { echo "error: $root/.venv is not writable. Use pip install instead." >&2; return 1; }
        owner=$(cat "$lock" 2>/dev/null || true)
        if [ -n "$owner" ] && ! kill -0 "$owner" 2>/dev/null; then rm -f "$lock"; else sleep 1; fi
    done
    local status=0
    if ! is_ready; then
        echo "Setting up $root/.venv ..." >&2
        {
            { "$python" -m pip --version >/dev/null 2>&1 || { base=$(find_python) && "$base" -m venv "$root/.venv"; }; } &&
                "$python" -m pip install --quiet --constraint "$root/constraints.txt" --editable "$root${extra:+[$extra]}" &&
                echo "$wanted" | tee "$stamp" >"$root/.venv/installed-run"
        } >&2 || status=$?
    fi
    rm -f "$lock"
    return $status
}
