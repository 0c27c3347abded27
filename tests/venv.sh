# shellcheck shell=bash
# Sets `target`, and defines how test scripts get their Python packages. Run from the checkout.
target=$(realpath -m "${CARGO_TARGET_DIR:-target}")
export PYTHONPYCACHEPREFIX="$target/pycache"

# use_venv NAME REQUIREMENTS
use_venv() {
  local venv="$target/$1"
  if ! cmp --silent "$2" "$venv/requirements.txt"; then
    python3 -c 'import ensurepip' 2>/dev/null || tests/install python3-venv
    python3 -m venv --clear "$venv"
    "$venv/bin/pip" install --quiet --disable-pip-version-check --requirement "$2"
    cp "$2" "$venv/requirements.txt"
  fi
  PATH="$venv/bin:$PATH"
}
