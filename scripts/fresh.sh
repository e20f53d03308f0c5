# Sourced by the scripts that try lmmtool in a new environment outside the checkout. All of it is removed at exit.
source "$(dirname "${BASH_SOURCE[0]}")/environment.sh"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
unset PYTHONPATH
export LMMTOOL_CACHE_DIR=$scratch/cache

# Makes an empty environment in place of any earlier one, and sets $python.
new_environment() {
    local base bin=bin
    case "${OSTYPE:-}" in msys* | cygwin*) bin=Scripts ;; esac
    base=$(find_python)
    "$base" -m venv --clear "$scratch/venv"
    python=$scratch/venv/$bin/python
}

# Copies the checkout to $scratch/source, without the files that git ignores: an old build/ would enter the wheel.
copy_source() {
    mkdir "$scratch/source"
    git -C "$root" ls-files -z --cached --others --exclude-standard |
        while IFS= read -r -d '' file; do [ ! -e "$root/$file" ] || printf '%s\0' "$file"; done |
        tar -C "$root" --null --files-from - -cf - | tar -C "$scratch/source" -xf -
}

# Usage: run_readme README. Runs the lmmtool commands of its bash blocks, in an empty folder.
run_readme() {
    local commands
    commands=$(sed -n '/^```bash/,/^```$/p' "$1" | grep '^lmmtool ')
    (cd "$(mktemp -d "$scratch/user.XXXX")" && PATH=$(dirname "$python"):$PATH bash -exc "$commands")
}
