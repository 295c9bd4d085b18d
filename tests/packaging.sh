#!/usr/bin/env bash
# Installs rerand into a fresh environment outside the checkout, and runs its demo there.
# Each argument is one way to install it: wheel, sdist or git.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
python=$root/.venv/bin/python
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
unset PYTHONPATH
cd "$scratch"

# The wheel is built from the sdist, so it shows what the sdist lacks too.
"$python" -m build --outdir dist "$root" >build.log 2>&1 || { cat build.log; exit 1; }
for way in "$@"; do
  case $way in
    wheel) source=$(echo dist/*.whl) ;;
    sdist) source=$(echo dist/*.tar.gz) ;;
    git) source=git+file://$root ;;
  esac
  "$python" -m venv "$way"
  "$way/bin/pip" install --quiet --disable-pip-version-check --no-compile "$source"
  "$way/bin/rerand" demo --folder "$way-demo" >"$way.log"
  grep '^Verified: trial' "$way.log"
  test -s "$way-demo/pressure-report.html"
  echo "Installed from $way, it runs the demo."
done
